"""What every command returns, and the one way in which it is saved."""

from __future__ import annotations

import logging
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from microsim.display import Displayed
from microsim.errors import InputError, Place, listing
from microsim.report import manifests
from microsim.runs.checkpoint import Checkpoint, resumable
from microsim.tables import OutputFolder, write_csv
from microsim.tables.folder import Copy, relative_path
from microsim.tables.write import write_json

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from microsim.model import Model
    from microsim.report.page import Page
    from microsim.report.word.template import Stationery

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
    model: Model | None = None
    """The model whose labels and units a workbook of the tables gives."""
    ranked: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Any of the tables with its rows in the order in which people should meet them."""


class Result(Displayed):
    """What a function returns: the tables that its command writes, and a way to save them."""

    command: ClassVar[str]
    """The command that gives this result."""

    @abstractmethod
    def _contents(self) -> Contents: ...

    def save(
        self,
        out: str | Path = "outputs",
        *,
        report: bool = True,
        xlsx: bool = False,
        docx: bool = False,
        template: str | Path | None = None,
    ) -> list[Path]:
        """Write the files that the command would write.

        Results of another command, scenario or fit are copied into `earlier/` before any is
        replaced. A file of yours that is in the way is renamed. Returns the new names of any such
        files.

        Args:
            out: The folder to write into.
            report: Whether to write `report.html` and its figures, if this result has a report.
            xlsx: Whether to write the tables as one Excel workbook too.
            docx: Whether to write the report as a Word document too, `report.docx`.
            template: A `.docx` or `.dotx` file whose styles that takes. It implies `docx`.
        """
        return publish(
            out,
            self.command,
            self._contents(),
            report=report,
            xlsx=xlsx,
            docx=docx,
            template=template,
        )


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
        docx: bool = False,
        template: str | Path | None = None,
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
            docx: Whether to write the report as a Word document too, `report.docx`.
            template: A `.docx` or `.dotx` file whose styles that takes. It implies `docx`.
        """
        contents = replace(self._contents(), write=self._write_events if events else None)
        OutputFolder(out, self.command, contents.inputs).check(EVENT_FILES if events else ())
        return publish(
            out, self.command, contents, report=report, xlsx=xlsx, docx=docx, template=template
        )


def publish(
    out: str | Path,
    command: str,
    contents: Contents,
    *,
    report: bool = True,
    xlsx: bool = False,
    docx: bool = False,
    template: str | Path | None = None,
) -> list[Path]:
    """Write a command's files into the folder `out`, all of them or none.

    Returns the new names of any of the user's files that were in the way.
    """
    paper = stationery(docx, template)
    if paper and not contents.page:
        cause = f"`{command}` has no report to write as a Word document"
        raise InputError.at(Place(item="docx"), cause, "Leave it out.")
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
            from microsim.report.workbook import write_workbook

            write_workbook(
                contents.tables, staging / "results.xlsx", contents.model, contents.ranked
            )
        if contents.manifest is not None:
            write_json({**contents.manifest, "command": command}, staging / "manifest.json")
        if contents.page and (report or paper):
            _write_reports(contents.page, staging, report, paper)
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


def stationery(docx: bool, template: str | Path | None) -> Stationery | None:
    """The empty Word document, if one is asked for. Raises `InputError` for a bad template."""
    if not docx and template is None:
        return None
    from microsim.report.word.template import Stationery

    return Stationery.of(template)


def _write_reports(
    make: Callable[[], Page], folder: Path, html: bool, paper: Stationery | None
) -> None:
    """Make the page once, and write it as HTML, into a Word document, or both."""
    from microsim.report.page import write_page
    from microsim.report.style import house_style

    with house_style():
        page = make()
        if html:
            write_page(lambda: page, folder)
        if paper:
            from microsim.report.word.document import write_document

            write_document(page, paper, folder / "report.docx")


def _replaced(copy: Copy, command: str) -> str:
    """The note that says which earlier results were replaced, and where they are kept."""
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
