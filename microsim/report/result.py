"""What every command returns, and the one way in which it is saved."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from microsim.errors import InputError
from microsim.runs.checkpoint import Checkpoint, resumable
from microsim.tables import OutputFolder, write_csv
from microsim.tables.write import write_json, write_xlsx

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page


@dataclass(frozen=True)
class Contents:
    """What a command puts in its output folder."""

    inputs: Iterable[str | Path] = ()
    """The files that it read, which no result may replace."""
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Each becomes NAME.csv."""
    manifest: Mapping[str, Any] | None = None
    page: Callable[[], Page] | None = None
    """Makes the report. Import its module inside: matplotlib is slow to load."""
    write: Callable[[Path], None] | None = None
    """Writes any other files into the folder that it is given."""
    checkpoint: Checkpoint | None = None
    """Removed once the results are safe."""


class Result(ABC):
    command: ClassVar[str]
    """The command that gives this result."""

    @abstractmethod
    def _contents(self) -> Contents: ...

    def save(
        self, out: str | Path = "outputs", *, report: bool = True, xlsx: bool = False
    ) -> list[Path]:
        """Write the command's files into `out`: with any `report`, and with `xlsx` a workbook.

        A file of the user's that is in the way is renamed. Returns the new names of any such.
        """
        return publish(out, self.command, self._contents(), report=report, xlsx=xlsx)


class RunResult(Result):
    """The result of one run, whose patients can be simulated again to list their events."""

    @abstractmethod
    def _write_events(self, folder: Path) -> None: ...

    def save(
        self,
        out: str | Path = "outputs",
        *,
        report: bool = True,
        events: bool = False,
        xlsx: bool = False,
    ) -> list[Path]:
        """As `Result.save`. `events` adds events.csv and patients.csv."""
        contents = replace(self._contents(), write=self._write_events if events else None)
        return publish(out, self.command, contents, report=report, xlsx=xlsx)


def publish(
    out: str | Path, command: str, contents: Contents, *, report: bool = True, xlsx: bool = False
) -> list[Path]:
    """Write everything or nothing. Returns what `Result.save` does."""
    folder = OutputFolder(out, command, contents.inputs)
    with resumable(contents.checkpoint, (KeyboardInterrupt, InputError)), folder as staging:
        for name, table in contents.tables.items():
            write_csv(table, staging / f"{name}.csv")
        if contents.write:
            contents.write(staging)
        if xlsx:
            write_xlsx(contents.tables, staging / "results.xlsx")
        if contents.manifest is not None:
            write_json({**contents.manifest, "command": command}, staging / "manifest.json")
        if report and contents.page:
            from microsim.report.page import write_page

            write_page(contents.page, staging)
    if contents.checkpoint:
        contents.checkpoint.clear()
    return folder.kept


def axes_or_new(ax: Axes | None) -> Axes:
    """The axes that a user gave to a `plot_*` method, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(7.5, 4.5), layout="constrained")[1]
