"""Print results. Users' text is never read as markup."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def show_table(cells: pd.DataFrame, text_columns: int = 1) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(cells.columns):
        table.add_column(
            Text(name), justify="left" if index < text_columns else "right", overflow="fold"
        )
    for row in cells.itertuples(index=False):
        table.add_row(*(Text(str(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 160).print(table)


def warn(warnings: Iterable[object]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def show_precision(manifest: Mapping[str, Any], size: str) -> None:
    if precision := manifest.get("precision"):
        print(
            f"After {manifest[size]:,} {size}, the largest standard error of incremental net "
            f"benefit is {precision['reached']:,.4g}, under the {precision['target']:,g} asked for."
        )


def show_saved(where: Path, kept: list[Path]) -> None:
    warn(f"a file that microsim did not write was in the way, and is now {path}" for path in kept)
    print(f"Written to {where}")
