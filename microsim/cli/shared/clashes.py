"""Find before a long run that its results could not be saved."""

from pathlib import Path

import microsim


def refuse_inputs_in_the_way(model: "microsim.Model", out: Path, events: bool = False) -> None:
    """Stop if one of the model's own files has the name of a table of the base case."""
    from microsim.analyses.base_case.tables import TABLES
    from microsim.report.result import EVENT_FILES
    from microsim.tables import OutputFolder

    names = [*(f"{name}.csv" for name in TABLES), *(EVENT_FILES if events else ())]
    OutputFolder(out, "run", model.files.checksums).check(names)
