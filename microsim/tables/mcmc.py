"""The files that samplers write: Stan's CSV, and the CODA chains of BUGS and JAGS."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from microsim.errors import InputError, Place
from microsim.tables.table import Table

_STAN_HEADER = re.compile(r'^"?lp__"?[,;\t]', re.MULTILINE)
_STAN_COMMENT = re.compile(r'^"?#(?![A-Z/0]+[!?]|N/A).*$', re.MULTILINE)
"""It matches a comment, but not a row that starts with an Excel error such as #NAME?."""
_ADAPTED = "# Adaptation terminated"


def without_stan_comments(text: str) -> str:
    """Blank the comments and any warm-up in Stan's output. Other text is left as it is."""
    if not (header := _STAN_HEADER.search(text, 0, 100_000)):
        return text
    first, last = text.find("\n", header.end()), text.find(_ADAPTED)
    if 0 <= first < last:
        text = text[:first] + "\n" * text.count("\n", first, last) + text[last:]
    return _STAN_COMMENT.sub("", text)


def is_coda_chain(table: Table) -> bool:
    """Say whether a table has two columns and no header, and repeats one run of iterations."""
    if table.header_line or len(table.header) != 2:
        return False
    iterations = table.cells[0]
    size = len(set(iterations.tolist()))
    return (
        1 < size < len(table)
        and not len(table) % size
        and bool(np.all(iterations.reshape(-1, size) == iterations[:size]))
    )


def index_beside(chain: Path) -> Path | None:
    """Find a CODA chain's index by the names that JAGS and BUGS give it, if there is just one."""
    stem = re.sub(r"(chain)?_?\d+$", "", chain.stem, flags=re.IGNORECASE).casefold()
    wanted = {f"{stem}{word}{chain.suffix}".casefold() for word in ("index", "_index")}
    found = [file for file in chain.parent.glob("*") if file.name.casefold() in wanted]
    return found[0] if len(found) == 1 else None


def with_index(chain: Table, index: str, name: str) -> Table:
    """Spread a CODA chain into the column `iteration` and a column for each node.

    `index` is the text of the file `name`, with a line for each node: its name, and its first and
    last rows in the chain.
    """
    nodes = re.findall(r'^\s*"?(\S.*?)"?[\s,;]+(\d+)[\s,;]+(\d+)[\s,;]*$', index, re.MULTILINE)
    spans = [slice(int(first) - 1, int(last)) for _, first, last in nodes]
    iterations, values = chain.cells[0], chain.cells[-1]
    if (
        len(chain.header) != 2
        or max((span.stop for span in spans), default=0) != len(chain)
        or not all(np.array_equal(iterations[span], iterations[spans[0]]) for span in spans)
        or len(set(iterations[spans[0]].tolist())) < len(iterations[spans[0]])
    ):
        own = Path(chain.file).name
        cause = f"this is not the index of {own}, or its nodes differ in their iterations"
        remedy = "Give the index that was written with the chain, for nodes monitored together."
        raise InputError.at(Place(name), cause, remedy)
    return replace(
        chain,
        header=("iteration", *(node for node, _, _ in nodes)),
        header_line=1,
        cells=(iterations[spans[0]], *(values[span] for span in spans)),
        lines=chain.lines[spans[0]],
    )
