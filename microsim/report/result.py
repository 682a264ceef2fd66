"""What every command returns, and the one way in which it is saved."""

from __future__ import annotations

import logging
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from microsim.display import Displayed
from microsim.errors import InputError, listing
from microsim.report import manifests
from microsim.runs.checkpoint import Checkpoint, resumable
from microsim.tables import OutputFolder, write_csv
from microsim.tables.folder import Copy, relative_path
from microsim.tables.write import write_json, write_xlsx

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from microsim.report.page import Page

EVENT_FILES = ("events.csv", "patients.csv")
_log = logging.getLogger("microsim")
"""Unless a program sets up logging, its notes go to standard error."""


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
    subject: str | None = None
    """What the results are about. Those that the command gave on it before are simply replaced,
    while any others are kept. Default: the manifest's scenario, or else none."""


class Result(Displayed):
    """What a function returns: the tables that its command writes, and a way to save them."""

    command: ClassVar[str]
    """The command that gives this result."""

    @abstractmethod
    def _contents(self) -> Contents: ...

    def save(
        self, out: str | Path = "outputs", *, report: bool = True, xlsx: bool = False
    ) -> list[Path]:
        """Write the files that the command would write.

        Results of another command, scenario or fit are copied into `earlier/` before any is
        replaced. A file of yours that is in the way is renamed. Returns the new names of any such
        files.

        Args:
            out: The folder to write into.
            report: Whether to write `report.html` and its figures, if this result has a report.
            xlsx: Whether to write the tables as one Excel workbook too.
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
        """Write the files that the command would write.

        Results of another command, scenario or fit are copied into `earlier/` before any is
        replaced. A file of yours that is in the way is renamed. Returns the new names of any such
        files.

        Args:
            out: The folder to write into.
            report: Whether to write `report.html` and its figures.
            events: Whether to write `events.csv` and `patients.csv` too.
            xlsx: Whether to write the tables as one Excel workbook too.
        """
        contents = replace(self._contents(), write=self._write_events if events else None)
        OutputFolder(out, self.command, contents.inputs).check(EVENT_FILES if events else ())
        return publish(out, self.command, contents, report=report, xlsx=xlsx)


def publish(
    out: str | Path, command: str, contents: Contents, *, report: bool = True, xlsx: bool = False
) -> list[Path]:
    """Write everything or nothing. Returns what `Result.save` does."""
    inputs, manifest = list(contents.inputs), contents.manifest or {}
    if (subject := contents.subject or manifest.get("scenario")) and inputs:
        # A name is not enough, since a file that extends another inherits it.
        subject = f"{subject} ({relative_path(Path(inputs[0]), Path(out))})"
    folder = OutputFolder(out, command, inputs, subject)
    folder.check(f"{name}.csv" for name in contents.tables)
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
        if inputs or contents.tables:
            manifests.write_manifest(staging, command, contents.manifest, inputs)
    if contents.checkpoint:
        contents.checkpoint.clear()
    for copy in folder.copies:
        _log.warning(_replaced(copy, command))
    if "scenario" in manifest:
        for other, tables in manifests.from_other_inputs(folder.path, command, manifest, inputs):
            _log.warning(
                f"Warning: {out} also holds results of `{other}` from other inputs "
                f"({listing(tables, 4)}). Run it again before you use them with these."
            )
    return folder.kept


def _replaced(copy: Copy, command: str) -> str:
    names = sorted(copy.replaced, key=lambda name: (Path(name).suffix != ".json", "/" in name))
    names.sort(key=lambda name: name.startswith("manifest"))
    note = (
        f"Note: this replaces results of {'an earlier ' * (copy.command == command)}"
        f"`{copy.command}` ({listing(names, 3)}), which are kept whole in {copy.folder}."
    )
    if any(name.endswith((".json", ".yaml")) and "manifest" not in name for name in names):
        note += " A scenario that names those files no longer reads them: point it there."
    return note


def axes_or_new(ax: Axes | None) -> Axes:
    """The axes that a user gave to a `plot_*` method, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(7.5, 4.5), layout="constrained")[1]
