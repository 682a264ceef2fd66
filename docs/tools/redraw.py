"""Redraw the manual's pictures and rewrite its outputs, by following its pages.

    python docs/tools/redraw.py [PAGE]...

Without a page, it does them all, and also the diagrams and the notebook.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat
import pygraphviz
from follow import BLOCK, PAGES, PICTURE, ROOT, follow


def redraw(page: Path) -> None:
    text = page.read_text("utf-8")
    if not PICTURE.search(text) and "```output" not in text:
        return
    print(page.relative_to(ROOT), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        outputs = iter(follow(page, Path(folder)))
        for picture, written in PICTURE.findall(text):
            shutil.copyfile(Path(folder, written), page.parent / picture)

    def current(block: re.Match[str]) -> str:
        return f"```output\n{next(outputs)}```" if block[1] == "output" else block[0]

    page.write_text(BLOCK.sub(current, text), "utf-8", newline="\n")


def draw_diagrams() -> None:
    for source in (ROOT / "docs" / "pictures").glob("*.dot"):
        pygraphviz.AGraph(str(source)).draw(source.with_suffix(".svg"), prog="dot")


def rerun_notebook(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, record_timing=False)
    notebook.metadata.language_info.pop("version")
    nbformat.write(notebook, path)


if __name__ == "__main__":
    chosen = [Path(name).resolve() for name in sys.argv[1:]]
    for page in chosen or PAGES:
        redraw(page)
    if not chosen:
        draw_diagrams()
        rerun_notebook(ROOT / "docs" / "notebook.ipynb")
