"""A trial's nested endpoints, from its patients or from curves that were rebuilt arm by arm."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from microsim.errors import InputError, Place, Problem, listing
from microsim.estimation.reconstruct.api import Reconstruction
from microsim.estimation.survival.design import Design
from microsim.estimation.survival.sample import Sample, read_sample
from microsim.estimation.transitions.stays import tidied
from microsim.numeric import Floats
from microsim.scenario.fit_file import Covariate, provenance
from microsim.tables import Table, read_table
from microsim.tables.endpoints import ADVICE, Endpoint
from microsim.tables.survival import FollowUp

Curves: TypeAlias = Mapping[str, str | Path | pd.DataFrame | Reconstruction]
"""It gives each arm's rebuilt patients, with the columns `time` and `event`."""

STATES = {"ttd": "on_treatment", "pfs": "progression_free", "os": "progressed"}
"""It names the state that each endpoint's curve belongs to, from the earliest endpoint."""
TITLES = {"ttd": "time on treatment", "pfs": "progression-free survival", "os": "overall survival"}
_EVENTS = {"ttd": "the end of treatment", "pfs": "progression"}
_REBUILT = replace(ADVICE, event_value="TIME:STATUS:CODE, in one table of patients", arm="")
_UNCOUNTED_SHARE = 0.05
"""An endpoint gets a warning if the deaths that it misses pass this share of its events."""


@dataclass(frozen=True, eq=False)
class Trial:
    samples: dict[str, Sample]
    """It holds the rows of each endpoint, in the order of `STATES`."""
    paired: bool
    """Whether each row is the same patient in every sample."""
    files: tuple[str, ...]
    source: str
    warnings: tuple[Problem, ...]

    @property
    def design(self) -> Design:
        return self.samples["os"].design

    @property
    def follow_up(self) -> float:
        return float(self.samples["os"].time.max())


def nested_samples(
    endpoints: Mapping[str, Endpoint], design: Design
) -> tuple[dict[str, Sample], list[Problem]]:
    """Make each endpoint's sample, in which a death while still followed is an event.

    An event that comes after death is refused.
    """
    times = tidied(np.column_stack([endpoint.time for endpoint in endpoints.values()]))
    last, died = times[:, -1], endpoints["os"].happened
    samples, warnings = {}, []
    for (name, endpoint), time in zip(endpoints.items(), times.T, strict=True):
        source, happened = endpoint.source, endpoint.happened
        place = Place(source.table.file, item=f"column '{source.time}'")
        if name != "os":
            remedy = "Count every time from one origin, and in one unit."
            cause = f"{_EVENTS[name]} comes after death"
            endpoint.refuse(happened & died & (time > last), cause, remedy)
            # Time to progression is censored at death, which progression-free survival counts.
            ended = died & (time >= last)
            time, happened = np.where(ended, last, time), happened | ended
            if (missed := (died & ~happened).sum()) > _UNCOUNTED_SHARE * happened.sum():
                cause = f"{missed:,} patients who died are censored earlier for {TITLES[name]}"
                remedy = "Unless that is the trial's rule, count those deaths as its events."
                warnings.append(Problem(place, cause, remedy))
        samples[name] = _sample(name, time, happened, design, place)
    return samples, warnings


def rebuilt_trial(curves: Mapping[str, Curves], unit: str | None, **reading: Any) -> Trial:
    """Make a trial from a table for each endpoint and arm, whose rows are not paired.

    `unit` is that of the times, and `reading` holds options for `read_table`.
    """
    arms = list(curves["os"])
    by = Covariate(name="arm", levels=arms) if len(arms) > 1 else None
    samples, tables, warnings = {}, list[Table](), list[Problem]()
    for name, given in curves.items():
        if set(given) != set(arms):
            cause = f"the arms are {listing(given)}, but those of --os are {listing(arms)}"
            raise InputError.at(Place(item=f"--{name}"), cause, "Give every curve of every arm.")
        parts = []
        for arm in arms:
            tables.append(table := _rows(given[arm], **reading))
            alone = Design.empty(len(table))
            part, doubts = read_sample(FollowUp(table, _REBUILT, event="event", unit=unit), alone)
            parts.append(part)
            warnings += [*table.warnings, *doubts]
        strata = np.repeat(np.arange(len(arms)), [len(part) for part in parts])
        time, upper = (np.concatenate([getattr(p, k) for p in parts]) for k in ("time", "upper"))
        design = replace(Design.empty(len(time)), by=by, strata=strata)
        samples[name] = Sample(0 * time, time, upper, design)
    cause = "these curves do not say which rows are one patient, so `psa` draws their fits apart"
    remedy = "Expect too wide an interval for the time between two curves."
    warnings.append(Problem(Place(), cause, remedy))
    source = "; ".join(provenance(table, reading.get("sheet"), None) for table in tables)
    return Trial(samples, False, tuple(t.file for t in tables), source, tuple(warnings))


def _rows(curve: str | Path | pd.DataFrame | Reconstruction, **reading: Any) -> Table:
    """Read one curve's patients from a reconstruction, its folder, a file or a data frame."""
    if isinstance(curve, Reconstruction):
        curve = curve.patients
    elif not isinstance(curve, pd.DataFrame) and Path(curve).is_dir():
        curve = Path(curve) / "patients.csv"
    table = read_table(curve, ["time", "event"], **reading)
    if "event" not in table:
        cause = f"the table has no column 'event' ({listing(table.header)})"
        remedy = "For a published curve, give the patients.csv that `microsim reconstruct` writes."
        raise InputError.at(Place(table.file), cause, remedy)
    return table


def _sample(
    name: str, time: Floats, happened: NDArray[np.bool_], design: Design, place: Place
) -> Sample:
    """Make one endpoint's sample, and refuse it if any arm has no event.

    An event at time 0 is put at half of the shortest time, as in `fit survival`.
    """
    if not (happened.any() and time.any()):
        cause = f"no patient has an event of {TITLES[name]} after time 0"
        raise InputError.at(place, cause, "Check the columns and their coding.")
    if barren := design.levels_without(happened):
        cause = f"there is no event of {TITLES[name]} where {listing(barren)}"
        raise InputError.at(place, cause, "Leave that arm out, or merge it with another.")
    time = np.where(happened & (time == 0), time[time > 0].min() / 2, time)
    return Sample(0 * time, time, np.where(happened, time, np.inf), design)
