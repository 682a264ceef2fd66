"""What a result shows of itself: the same sentences and tables in a terminal and in a notebook.

A user's text is never read as markup.
"""

from __future__ import annotations

import html
import io
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from microsim.docstrings import Documented

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 160
"""The width in characters of tables that are not printed to a terminal."""
_ASCII_RULE = "    \n    \n -- \n    \n    \n    \n    \n    \n"
"""Rich's SIMPLE_HEAD box in characters that any code page can print."""
# Styles are inline, since a page may have none for tables, and set no colour that a theme might.
_FRAME = "border-left:3px solid #8886;padding-left:0.8em;font-size:0.9em"
_TABLE = "border-collapse:collapse;margin:0.6em 0"
_CELL = {"th": "padding:0.2em 0.6em;border-bottom:1px solid #888", "td": "padding:0.2em 0.6em"}


@dataclass(frozen=True, eq=False)
class Cells:
    """A table whose cells are already formatted."""

    cells: pd.DataFrame
    text_columns: int = 1
    """How many columns, from the left, hold words and not numbers."""


class Answer(str):
    """The sentences that a reader is looking for. A notebook makes them bold."""


Shown: TypeAlias = str | Cells
"""A paragraph, a table, or text of several lines whose layout is kept."""


class Displayed(metaclass=Documented):
    """Something that says what it holds when it is printed, or is a notebook cell's value."""

    def __init_subclass__(cls) -> None:
        cls.__repr__ = Displayed.__repr__  # type: ignore[method-assign]  # Before `dataclass` can.

    @abstractmethod
    def _shown(self) -> Iterable[Shown]:
        """What its command prints, besides warnings and where its files are."""

    def _doubts(self) -> Iterable[object]:
        """Its model's warnings and its own."""
        model = getattr(self, "model", None)
        return (*getattr(model, "warnings", ()), *getattr(self, "warnings", ()))

    def _with_warnings(self) -> Iterator[Shown]:
        yield from self._shown()
        yield from dict.fromkeys(f"Warning: {doubt}" for doubt in self._doubts())

    def __repr__(self) -> str:
        return "\n".join(map(_as_text, self._with_warnings())).rstrip()

    def _repr_html_(self) -> str:
        # The classes keep MathJax from setting the text between two dollar signs as a formula.
        body = "\n".join(map(_as_html, filter(None, self._with_warnings())))
        return (
            f'<div class="microsim tex2jax_ignore mathjax_ignore" style="{_FRAME}">\n{body}\n</div>'
        )


def print_table(table: Cells, **console: Any) -> None:
    """Print on a Rich console with these settings."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    rule = box.Box(_ASCII_RULE, ascii=True) if "file" in console else box.SIMPLE_HEAD
    drawn = Table(box=rule, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(table.cells.columns):
        drawn.add_column(
            Text(name), justify="left" if index < table.text_columns else "right", overflow="fold"
        )
    for row in table.cells.itertuples(index=False):
        drawn.add_row(*(Text(str(cell)) for cell in row))
    Console(**console).print(drawn)


def _as_text(part: Shown) -> str:
    if isinstance(part, str):
        return part
    text = io.StringIO()
    print_table(part, file=text, width=WIDTH, color_system=None, force_jupyter=False)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def _as_html(part: Shown) -> str:
    if isinstance(part, Cells):
        head = _row("th", part.cells.columns, part.text_columns)
        rows = (_row("td", row, part.text_columns) for row in part.cells.itertuples(index=False))
        table = f"<thead>{head}</thead><tbody>{''.join(rows)}</tbody>"
        return f'<div style="overflow-x:auto"><table style="{_TABLE}">{table}</table></div>'
    text = html.escape(part.strip("\n"))
    if isinstance(part, Answer):
        return f"<p><strong>{text}</strong></p>"
    return f'<pre style="white-space:pre-wrap">{text}</pre>' if "\n" in text else f"<p>{text}</p>"


def _row(tag: str, cells: Iterable[object], text_columns: int) -> str:
    styles = [f"{_CELL[tag]};text-align:{side}" for side in ("left", "right")]
    written = (
        f'<{tag} style="{styles[index >= text_columns]}">{html.escape(str(cell))}</{tag}>'
        for index, cell in enumerate(cells)
    )
    return f"<tr>{''.join(written)}</tr>"
