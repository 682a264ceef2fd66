"""Find before a long run that its results could not be saved."""

from collections.abc import Iterable
from pathlib import Path

import microsim


def refuse_inputs_in_the_way(
    model: "microsim.Model",
    out: Path,
    tables: Iterable[str],
    events: bool = False,
    also_read: Iterable[Path | None] = (),
) -> None:
    """Stop if a file that the command reads has the name of one of the tables that it writes."""
    from microsim.report.result import EVENT_FILES
    from microsim.tables import OutputFolder

    names = [*(f"{name}.csv" for name in tables), *(EVENT_FILES if events else ())]
    OutputFolder(out, "", [*model.files.checksums, *filter(None, also_read)]).check(names)
