"""What every kind of panel fit gives."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from microsim.errors import Place, Problem, listing
from microsim.estimation.panel.spec import AnySpec, Notes
from microsim.tables.columns import other_unit, unit_named


@dataclass(frozen=True)
class Search:
    """How hard to look for the maximum."""

    starts: int
    max_iterations: int
    seed: int


@dataclass(frozen=True, eq=False)
class Fitted:
    spec: AnySpec = field(repr=False)
    time_unit: str
    log_likelihood: float
    converged: bool
    n_parameters: int
    n_patients: int
    estimates: pd.DataFrame = field(repr=False)
    """name, estimate, se, lower, upper: on the natural scale, with 95% intervals."""
    tables: dict[str, pd.DataFrame] = field(repr=False)
    scenario: dict[str, Any] = field(repr=False)
    """The fitted disease, with the keys of a scenario file."""
    details: dict[str, Any] = field(repr=False)
    """The figures that only this kind of fit has."""
    warnings: tuple[Problem, ...] = field(repr=False)

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood


def grid(**axes: Any) -> pd.DataFrame:
    """Every combination of the axes' labels, in the order of a flattened array."""
    return pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)


def time_unit(spec: AnySpec, notes: Notes, column: str = "") -> str:
    """The model file's, or else the one that the time column is named after."""
    if doubt := other_unit(column, spec.time_unit):
        notes.warn(("time_unit",), *doubt)
    if unit := spec.time_unit or unit_named(column):
        return unit
    remedy = "If it is not, add `time_unit`: life-years and discounting in the scenario need it."
    notes.warn((), "time is taken to be in years", remedy)
    return "years"


def warn_of_doubts(notes: Notes, converged: bool, estimates: pd.DataFrame) -> None:
    """Say that a search failed, or name the estimates that have no standard error."""
    if not converged:
        remedy = "Raise --max-iterations or --starts, or simplify the model."
        cause = "the fit has not converged, so these are not maximum likelihood estimates"
        notes.warn(Place(), cause, remedy)
    elif len(names := estimates["name"][np.isnan(estimates["se"])]):
        cause = (
            f"the data do not identify {listing(names, 20)}: the likelihood has no finite maximum "
            "there, or is flat, so there is no interval and `psa` does not vary it"
        )
        notes.warn(Place(), cause, "Remove it from the model, or add data.")
