"""Read the table of stays that a run gives, as a trial in which each strategy is an arm."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from microsim.errors import InputError, Place, listing
from microsim.model.ir.arm import DEAD_ELSEWHERE
from microsim.tables import Table

_COLUMNS = ("strategy", "patient", "process", "from", "to", "start", "stop")


def from_simulated(
    table: Table, patient: str | None, time_unit: str | None
) -> tuple[Table, str | None]:
    """Tell each strategy's patients apart, and give `time_unit` or else the table's own.

    A death in another process becomes the state `dead_elsewhere`. Any other table than
    `Results.stays` is returned as it is.
    """
    if patient not in (None, "patient") or not set(_COLUMNS) <= set(table.header):
        return table, time_unit
    if len(processes := dict.fromkeys(table.labels("process"))) > 1:
        cause = f"these are the stays of several processes ({listing(processes)})"
        raise InputError.at(Place(table.file), cause, "Choose one with --where process=NAME.")
    if time_unit is None and "time_unit" in table.header:
        time_unit = table.labels("time_unit")[0]
    cells = list(table.cells)
    who, arm, to = map(table.header.index, ("patient", "strategy", "to"))
    cells[who] = np.strings.add(np.strings.add(cells[who], " in "), cells[arm])
    cells[to] = np.where(cells[to] == DEAD_ELSEWHERE, "dead_elsewhere", cells[to])
    return replace(table, cells=tuple(cells)), time_unit
