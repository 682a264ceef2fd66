"""Print results. Users' text is never read as markup."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from microsim.display import WIDTH, Cells, Displayed, print_table

if TYPE_CHECKING:
    from microsim.report.result import Result


def show(result: Displayed) -> None:
    """Print what a result has to say. Its warnings are left to `warn`."""
    for part in result._shown():
        if isinstance(part, Cells):
            print_table(part, width=None if sys.stdout.isatty() else WIDTH)
        else:
            print(part)


def warn(warnings: Iterable[object]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def show_saved(where: Path, kept: list[Path]) -> None:
    warn(f"a file that microsim did not write was in the way, and is now {path}" for path in kept)
    print(f"Written to {where}")


def save_and_show(result: "Result", out: Path, report: bool, **formats: Any) -> None:
    """Write a result's files into `out`, print what it has to say, and say where to look."""
    kept = result.save(out, report=report, **formats)
    show(result)
    show_saved(out / "report.html" if report else out, kept)
