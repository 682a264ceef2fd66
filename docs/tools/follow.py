"""Do what a page of the manual says, as its reader would.

A page's fenced blocks are taken in order, by their language:

- `sh`: each line is a microsim command, which must succeed.
- `python`: run in one namespace for the page.
- `yaml`: saved if its first line is a comment that names a file, such as `# model.yaml`.
- `output`: what the last `sh` or `python` block printed.

A picture with a title, `![caption](pictures/a.png "outputs/figures/b.png")`, is a copy of the file
that the title names.
"""

import contextlib
import io
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PICTURE = re.compile(r'!\[[^\]]*\]\((\S+) "(.+?)"\)')


def follow(page: Path, folder: Path) -> list[str]:
    """Follow `page` in `folder`, and give what each of its `output` blocks should hold.

    Raises RuntimeError if a command fails.
    """
    names: dict[str, Any] = {}
    outputs, printed = [], ""
    with contextlib.chdir(folder):
        for language, block in BLOCK.findall(page.read_text("utf-8")):
            if language == "sh":
                printed = "".join(map(_command, block.replace("\\\n", "").splitlines()))
            elif language == "python":
                with contextlib.redirect_stdout(io.StringIO()) as stream:
                    exec(block, names)
                printed = stream.getvalue()
            elif language == "yaml" and (named := re.match(r"# (\S+\.yaml)\n", block)):
                Path(named[1]).write_text(block, "utf-8")
            elif language == "output":
                outputs.append(_laid_out(printed))
    return outputs


def _laid_out(printed: str) -> str:
    """With sentences wrapped as a terminal would wrap them. A table's rows begin with a space."""
    lines = (
        line.rstrip() if line.startswith(" ") else textwrap.fill(line, 88, break_on_hyphens=False)
        for line in printed.splitlines()
    )
    return re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).strip("\n") + "\n"


def _command(line: str) -> str:
    """Run one line, and give its output and warnings in the order that a terminal shows them."""
    if not (words := shlex.split(line, comments=True)):
        return ""
    done = subprocess.run(
        [sys.executable, "-u", "-X", "utf8", "-m", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    if done.returncode:
        raise RuntimeError(f"{line}\nended with status {done.returncode}:\n{done.stdout}")
    return done.stdout
