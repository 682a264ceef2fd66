"""The report in a real browser. Set CHROMIUM if it is not on the path."""

import json
import os
import re
import shutil
import subprocess

import pytest
from support import BROWSER, QUIET_BROWSER, SCENARIOS, simulate

# The report forbids scripts, so a page around it says whether its images could be drawn.
FRAME = """<iframe src="report.html"></iframe><script>onload = () => {
  const images = [...frames[0].document.images];
  const drawn = images.filter(image => image.naturalWidth);
  document.body.textContent = `drawn ${drawn.length} of ${images.length}`;
}</script>"""


def open_in_browser(folder):
    """What the frame says, the console's messages, and the addresses that the page asked for."""
    (folder / "frame.html").write_text(FRAME)
    log = folder / "network.json"
    options = [
        "--headless",
        *QUIET_BROWSER,
        "--allow-file-access-from-files",
        "--enable-logging=stderr",
        "--dump-dom",
    ]
    options += [
        f"--user-data-dir={folder / 'profile'}",
        f"--log-net-log={log}",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    options += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    done = subprocess.run(
        [BROWSER, *options, (folder / "frame.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )
    requests = [event.get("params", {}) for event in json.loads(log.read_text("utf-8"))["events"]]
    from_page = [
        r["url"]
        for r in requests
        if "url" in r
        and r.get("initiator", "not an origin") != "not an origin"
        and "google" not in r["initiator"]
    ]
    return done.stdout, re.findall(r"CONSOLE.*", done.stderr), from_page


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
@pytest.mark.slow
def test_the_report_loads_with_no_errors_and_no_requests(tmp_path):
    simulate(SCENARIOS / "liver_competing_risks.yaml", 200).save(tmp_path)
    shutil.rmtree(tmp_path / "figures")
    html = (tmp_path / "report.html").read_text("utf-8")
    shown, messages, requests = open_in_browser(tmp_path)
    assert "drawn {0} of {0}<".format(html.count("<img")) in shown
    assert (messages, requests) == ([], [])

    # The same checks see a page that does reach out.
    reaching = '<img src="http://127.0.0.1:1/a.png"><script>console.error("oops")</script>'
    (tmp_path / "report.html").write_text(reaching)
    shown, messages, requests = open_in_browser(tmp_path)
    assert "drawn 0 of 1" in shown
    assert "oops" in messages[0]
    assert "http://127.0.0.1:1/a.png" in requests
