"""The command and its page, in Chromium."""

import contextlib
import http.client
import re
import shlex
import subprocess
import sys
from urllib.parse import urlsplit

import docx
import pandas as pd
import psutil
import pytest
from browsing import browsing, download, enter, serving
from playwright.sync_api import expect
from terminal import press_ctrl_c

pytestmark = pytest.mark.slow


@pytest.fixture
def server(scenario):
    """It must leave the scenario's folder as it was."""
    with serving(scenario) as found:
        yield found
    assert [file.name for file in scenario.parent.iterdir()] == [scenario.name]


@pytest.fixture
def open_tab(server):
    with browsing(server.address) as opened:
        yield opened


def icer(cli, scenario, out, *options):
    assert cli("run", scenario, *options, "--jobs", 1, "--no-report", "--out", out).status == 0
    return f"EUR {pd.read_csv(out / 'incremental.csv')['icer'][1]:,.0f} per QALY"


def test_a_price_changed_by_keyboard_gives_the_icer_of_the_command_line(
    open_tab, cli, scenario, tmp_path
):
    page, other = open_tab(), open_tab()
    base = icer(cli, scenario, tmp_path / "base")
    lower = icer(cli, scenario, tmp_path / "lower", "--set", "price=2500")
    expect(page.locator("#headline .lead")).to_contain_text(base)
    expect(page.locator("h1")).to_have_text("A drug <img src=x onerror=alert(1)>")
    expect(page.locator("#form")).to_contain_text("<b>a list price</b>")

    for key in ("Tab", "Tab", *"list", "Tab", "Tab", "Tab", *"2500", "Enter"):
        page.keyboard.press(key)
    expect(page.locator(".field:visible")).to_have_count(1)
    expect(page.locator(".field.changed label")).to_have_text("price")
    expect(page.locator("#headline .lead")).to_contain_text(lower)
    expect(page.locator("#answer")).to_contain_text(base)
    expect(page.locator("#diagram img").first).to_be_attached()  # That tab opens first.

    expect(other.locator("#headline .lead")).to_contain_text(base)
    expect(other.get_by_label("price", exact=True)).to_have_value("5000")

    for key in ("Tab", "Enter"):  # Reset.
        page.keyboard.press(key)
    expect(page.locator("#headline .lead")).to_contain_text(base)
    expect(page.locator(".field.changed")).to_have_count(0)
    page.get_by_role("tab", name="Answer").click()
    expect(page.locator("#plane img")).to_be_visible()
    page.keyboard.press("ArrowRight")
    expect(page.locator("#survival img")).to_have_count(2)


def test_a_bad_value_or_file_leaves_the_last_result_marked_as_old(
    open_tab, cli, scenario, tmp_path
):
    page = open_tab()
    status, lead = page.locator("#answer_status"), page.locator("#headline .lead")
    before = lead.inner_text()
    for label, text, message in (
        ("utility", "1.2", "utility: Enter a number from 0 to 1."),
        ("price", "2,500", "price: Use . for decimals"),
        ("rate", "__import__('os')", "rate: Enter a number"),
        ("risk", "1.5", "risk: Enter a number from 0 to 1."),
        ("risk", "7.3%", "risk: Write 7.3% as 0.073."),
        ("price", "-1", "price: Enter a number of 0 or more."),
        ("rate", "-1", "rate: Enter a number of 0 or more."),
    ):
        enter(page, label, text)
        expect(status).to_contain_text(message)
        expect(status).to_contain_text("Old result")
        expect(page.locator("#headline .old .lead")).to_have_text(before)
        expect(page.locator("[aria-invalid=true]")).to_have_count(1)
        page.get_by_role("button", name="Reset all").click()
        expect(status).to_have_text("Up to date.")

    enter(page, "price", "2500")
    text = scenario.read_text("utf-8")
    scenario.write_text(text.replace("utility: utility", "utility: utilty"), "utf-8")
    expect(status).to_contain_text(re.compile("Old result.*line 26.*Did you mean 'utility'", re.S))
    scenario.write_text(text.replace("rate: 0.2\n", "rate: 0.4\n"), "utf-8")
    expect(page.get_by_label("rate", exact=True)).to_have_value("0.4")
    expect(page.get_by_label("price", exact=True)).to_be_focused()
    expect(lead).to_contain_text(icer(cli, scenario, tmp_path / "out", "--set", "price=2500"))


def test_analyses_run_and_stop_and_the_downloads_give_the_same_numbers(
    open_tab, cli, scenario, tmp_path, monkeypatch
):
    page, original = open_tab(), scenario.read_bytes()
    page.get_by_label("generic").check()
    expect(page.get_by_label("price", exact=True)).to_have_value("1000")
    page.get_by_label("setting", exact=True).select_option("home")
    enter(page, "Horizon (years)", "8")
    expect(page.locator("#answer")).to_contain_text("Changed")
    page.get_by_role("tab", name="PSA").click()
    status = page.locator("#psa_status")

    def start(draws):
        expect(page.locator("#answer_status")).to_have_text("Up to date.")
        page.get_by_label("Draws", exact=True).fill(draws)
        page.get_by_role("button", name="Run the PSA").click()

    start("200000")
    expect(status.locator("progress[value]")).to_be_visible()
    page.get_by_role("button", name="Stop").click()
    expect(status).to_have_text("Stopped.")
    start("200000")
    expect(status.locator("progress")).to_be_visible()
    enter(page, "rate", "0.3")  # A newer change stops it too.
    expect(status).to_have_text("Stopped, because the inputs changed.")
    start("40")
    expect(page.locator("#psa .lead")).to_contain_text("40 draws")
    verdicts = {"psa": page.locator("#psa .lead").inner_text()}

    page.get_by_role("tab", name="Tornado").click()
    page.get_by_role("button", name="Run the tornado").click()
    expect(page.locator("#tornado img")).to_be_visible()
    expect(page.locator("#tornado .lead")).to_contain_text("rate and setting (set for this run)")
    page.get_by_role("tab", name="Switching value").click()
    page.get_by_label("Input", exact=True).select_option("price")
    expect(page.get_by_label("From", exact=True)).to_have_value("500")  # Half its value.
    page.get_by_label("To", exact=True).fill("20000")
    page.get_by_role("button", name="Find it").click()
    verdicts["switch"] = re.search(
        r"price rises above [\d,]+", page.locator("#switch .lead").inner_text()
    )[0]
    page.get_by_role("tab", name="Patient").click()
    page.get_by_label("Patient number").fill("7")
    expect(page.locator("#patient")).to_contain_text("Patient 7 of replication 0 under drug")

    page.get_by_role("tab", name="Download").click()
    answer = page.locator("#headline .lead").inner_text()
    download(page, "Scenario", tmp_path)
    monkeypatch.chdir(tmp_path)
    commands = page.locator("#command").inner_text().splitlines()
    printed = [cli(*shlex.split(line)[1:], "--jobs", 1, "--no-report").out for line in commands]
    assert answer in printed[0]
    assert verdicts["psa"] in printed[1]
    assert verdicts["switch"] in printed[3]

    folders = [shlex.split(line)[-1] for line in commands]
    assert len(set(folders)) == len(folders) == 5
    sheets = pd.read_excel(download(page, "Results in Excel", tmp_path), sheet_name=None)
    pd.testing.assert_frame_equal(
        sheets["summary"], pd.read_excel(f"{folders[0]}/results.xlsx", "summary")
    )
    assert {"psa_summary", "one_way", "switching_values"} <= sheets.keys()
    again = pd.read_csv(f"{folders[-1]}/validation.csv")  # It allows for the PSA's draws.
    pd.testing.assert_series_equal(sheets["validation"]["p_value"], again["p_value"])
    changes = sheets["changes"].set_index("input")
    assert changes.loc[["rate", "price", "Time horizon"]].to_numpy().tolist() == [
        [0.2, 0.3],
        [5000, 1000],
        [20, 8],
    ]
    report = download(page, "Report", tmp_path).read_text("utf-8")
    assert answer in report and verdicts["switch"] in report
    assert report.index("Original value") < report.index('<img src="data')
    document = docx.Document(download(page, "Report in Word", tmp_path))
    assert any(answer in paragraph.text for paragraph in document.paragraphs)
    rows = [[cell.text for cell in row.cells] for table in document.tables for row in table.rows]
    assert ["rate", "0.2", "0.3"] in rows
    assert scenario.read_bytes() == original


def test_changes_outlive_a_reload_and_any_edit_of_the_file(open_tab, scenario):
    page, text = open_tab(), scenario.read_text("utf-8")
    price, lead = page.get_by_label("price", exact=True), page.locator("#headline .lead")
    enter(page, "price", "1000")
    expect(page.locator("#answer")).to_contain_text("Changed")
    expect(page.locator("#answer_status")).to_have_text("Up to date.")
    changed = lead.inner_text()
    page.reload()
    expect(price).to_have_value("1000")
    expect(lead).to_have_text(changed)

    page.get_by_label("generic").check()  # That set has the same price.
    expect(page.get_by_label("rate", exact=True)).to_have_value("0.25")
    page.get_by_label("generic").uncheck()
    expect(page.get_by_label("rate", exact=True)).to_have_value("0.2")
    expect(price).to_have_value("1000")

    scenario.write_text(text.replace("price", "tariff"), "utf-8")
    expect(page.locator("#kept")).to_contain_text("kept but not applied: price (1000).")
    scenario.write_text(text, "utf-8")
    expect(page.locator("#kept")).to_be_hidden()
    expect(price).to_have_value("1000")
    expect(lead).to_have_text(changed)


def test_an_analysis_is_kept_until_replaced_and_is_never_called_current_when_it_is_not(open_tab):
    page = open_tab()
    overall, status = page.locator("#answer_status"), page.locator("#psa_status")

    def start(draws):
        page.get_by_label("Draws", exact=True).fill(draws)
        page.get_by_role("button", name="Run the PSA").click()

    page.get_by_role("tab", name="PSA").click()
    start("20")
    expect(page.locator("#psa .lead")).to_contain_text("20 draws")
    start("200000")
    expect(status.locator("progress")).to_be_visible()
    page.get_by_role("button", name="Stop").click()
    expect(status).to_have_text("Stopped.")
    expect(page.locator("#psa .lead")).to_contain_text("20 draws")
    expect(page.locator("#psa .old")).to_have_count(0)

    enter(page, "price", "2500")
    enter(page, "utility", "0.7")
    expect(page.locator("#psa .old").first).to_be_attached()  # Marking it replaces the pictures.
    page.locator("#psa img").last.scroll_into_view_if_needed()
    expect(page.locator("#form .changed")).to_have_count(2)
    expect(overall).to_contain_text("Run this tab's analysis again.")
    expect(overall.locator(".badge-old")).to_be_in_viewport()
    start("20")
    expect(status).to_contain_text("No input is uncertain")
    page.get_by_role("tab", name="Switching value").click()
    expect(overall).to_have_text("Up to date.")
    page.get_by_label("Input", exact=True).select_option("utility")
    expect(page.get_by_label("From", exact=True)).to_have_value("0.4")
    page.get_by_label("To", exact=True).fill("2")
    page.get_by_role("button", name="Find it").click()
    expect(page.locator("#switch_status")).to_contain_text("Enter a number from 0 to 1.")


def test_the_model_is_in_words_and_inputs_are_found_by_what_people_call_them(open_tab):
    page = open_tab()
    expect(page.locator("#diagram")).to_contain_text("A year costs drug_cost for drug")
    enter(page, "price", "2500")
    expect(page.locator("#diagram")).to_contain_text("drug_cost is 0 (2500 under drug)")
    for words, label in (("time horizon", "Horizon (years)"), ("drug price", "price")):
        page.get_by_label("Search the inputs").fill(words)
        expect(page.get_by_label(label, exact=True)).to_be_visible()
        expect(page.get_by_label("utility", exact=True)).to_be_hidden()


def test_the_tornado_starts_in_sight_on_a_laptop(open_tab):
    page = open_tab()
    page.set_viewport_size({"width": 1366, "height": 768})
    enter(page, "price", "4000")
    expect(page.locator("#answer_status")).to_contain_text("Up to date")
    page.get_by_role("tab", name="Tornado").click()
    page.locator("#run_tornado").click()
    expect(picture := page.locator("#tornado img").first).to_be_visible()
    assert picture.bounding_box()["y"] < 500


def test_a_stopped_server_is_announced_and_takes_no_more_input(server, open_tab):
    page = open_tab()
    press_ctrl_c(server.process)
    expect(page.get_by_role("alert")).to_contain_text("The connection to microsim is lost")
    expect(page.get_by_text("Up to date.")).to_be_hidden()
    assert page.locator("aside").evaluate("aside => aside.inert")
    server.process.wait(60)


def test_only_its_own_host_and_origin_are_answered(server, scenario):
    port = urlsplit(server.address).port
    own, socket = f"127.0.0.1:{port}", {"Connection": "Upgrade", "Upgrade": "websocket"}
    socket |= {"Sec-WebSocket-Version": "13", "Sec-WebSocket-Key": "A" * 22 + "=="}

    def status(path, method="GET", **headers):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as link:
            link.request(method, path, headers=headers)
            return link.getresponse().status

    assert status("/") == status("/", Host=f"localhost:{port}") == 200
    assert status("/websocket/", Origin=f"http://{own}", **socket) == 101
    assert status("/websocket/", **socket) == status("/", "POST") == 403
    for other in (f"other.invalid:{port}", f"{own}.other.invalid", "127.0.0.1"):
        assert status("/", Host=other) == status("/", Origin=f"http://{other}") == 403
        assert status("/websocket/", Origin=f"http://{other}", **socket) == 403
        assert status("/websocket/", Host=other, Origin=f"http://{other}", **socket) == 403
    assert status("/", Origin="null") == 403
    assert status("/static/../server.py") == status("/a%20drug.yaml") == 404
    sockets = psutil.Process(server.process.pid).net_connections()
    assert [s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN] == ["127.0.0.1"]

    again = [sys.executable, "-m", "microsim", "explore", scenario, "--port", str(port)]
    busy = subprocess.run([*again, "--no-browser"], capture_output=True, text=True, timeout=120)
    assert busy.returncode == 2
    assert f"port {port} cannot be used" in busy.stderr


def test_ctrl_c_ends_the_server_and_every_worker(server, open_tab):
    page = open_tab()
    page.get_by_role("tab", name="PSA").click()
    page.get_by_label("Draws", exact=True).fill("200000")
    page.get_by_role("button", name="Run the PSA").click()
    expect(page.locator("#psa_status progress[value]")).to_be_visible()
    workers = psutil.Process(server.process.pid).children(recursive=True)
    assert len(workers) >= 4  # The page's two, and the two that share the PSA.
    press_ctrl_c(server.process)
    assert server.process.wait(60) == 130
    alive = psutil.wait_procs(workers, timeout=10)[1]
    assert [worker for worker in alive if worker.status() != psutil.STATUS_ZOMBIE] == []
