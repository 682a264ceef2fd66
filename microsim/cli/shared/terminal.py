"""Print results. Users' text is never read as markup."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from microsim.display import WIDTH, Cells, Displayed, print_table

if TYPE_CHECKING:
    import pandas as pd


def show(result: Displayed) -> None:
    """Print what a result has to say. Its warnings are left to `warn`."""
    for part in result._shown():
        if isinstance(part, Cells):
            print_table(part, width=None if sys.stdout.isatty() else WIDTH)
        else:
            print(part)


def show_table(cells: pd.DataFrame, text_columns: int = 1) -> None:
    print_table(Cells(cells, text_columns), width=None if sys.stdout.isatty() else WIDTH)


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
