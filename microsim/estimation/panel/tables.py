"""What every kind of panel fit gives."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from microsim.errors import Place, Problem, listing
from microsim.estimation.panel.spec import AnySpec, Notes
from microsim.tables import Table
from microsim.tables.columns import column_unit, other_unit


@dataclass(frozen=True)
class Search:
    """How hard to look for the maximum."""

    starts: int
    max_iterations: int
    seed: int


@dataclass(frozen=True, eq=False)
class Fitted:
    """What every kind of panel fit gives."""

    spec: AnySpec = field(repr=False)
    """The model file, as it was read."""
    time_unit: str
    """The unit of every time in the results. Intensities are per this unit."""
    log_likelihood: float
    """The log-likelihood at the estimates. R's msm prints -2 times this."""
    converged: bool
    """Whether the search reached a maximum. If not, the estimates have no standard errors and must
    not be used. In continuous time and for counts, it means that a Newton step would gain less than
    1e-7 of log-likelihood or too little to show in rounding, and that no direction curves upward.
    In discrete time, it means that ten rounds of the EM algorithm together gained less than
    0.001."""
    n_parameters: int
    """The number of free parameters."""
    n_patients: int
    """The number of patients in the fit."""
    estimates: pd.DataFrame = field(repr=False)
    """One row per parameter, with its `name`, `estimate`, standard error `se`, and 95% limits
    `lower` and `upper`, all on the natural scale. In continuous time, intensities and odds are
    those at covariates of 0, and `log_estimate` and `log_se` give the log scale. In continuous time
    and for counts, a parameter that the data do not identify has no interval."""
    tables: dict[str, pd.DataFrame] = field(repr=False)
    """The other tables by name. Each is also an attribute, and is saved as NAME.csv."""
    scenario: dict[str, Any] = field(repr=False)
    """The contents of `scenario.yaml`, which simulates the true states over about the longest
    follow-up. Patients' covariates are drawn from the `population` table and do not change.

    In continuous time and for counts, `psa` draws the log intensities and log hazard ratios from a
    multivariate normal distribution, and holds fixed any that has no standard error. In discrete
    time, it draws the first state's probabilities and the most used rows of the transition matrix,
    up to 100 probabilities, with the bootstrap's covariance. A probability drawn below 0 counts as
    0. Each other row is a Dirichlet distribution with the bootstrap's total variance. With no
    bootstrap, every row is a Dirichlet distribution as if the true states had been observed, which
    is only a rough guide.
    """
    details: dict[str, Any] = field(repr=False)
    """Further figures by name, each also an attribute: `n_visits` and the report's `times` in
    continuous time; `n_visits`, `stayer_proportion` and the number of `bootstrap` resamples used in
    discrete time; and `deviance` for counts."""
    warnings: tuple[Problem, ...] = field(repr=False)
    """Doubts about the data or the fit, each with its cause and remedy. The command prints them,
    but `fit_panel` does not."""

    @property
    def aic(self) -> float:
        """Akaike's information criterion: 2 x parameters - 2 x log-likelihood. Lower is better."""
        return 2 * self.n_parameters - 2 * self.log_likelihood


def grid(**axes: Any) -> pd.DataFrame:
    """Tabulate every combination of the axes' labels, in the order of a flattened array."""
    return pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)


def time_unit(spec: AnySpec, notes: Notes, column: str = "", table: Table | None = None) -> str:
    """Give the model file's unit of time, or else the time column's, or else warn of years."""
    if doubt := other_unit(column, spec.time_unit, table):
        notes.warn(("time_unit",), *doubt)
    if unit := spec.time_unit or (column_unit(table, column) if table else None):
        return unit
    remedy = "Give `time_unit`, because the scenario's life-years and discounting depend on it."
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
            f"the data do not identify {listing(names, 20)}: the likelihood is flat or has no "
            "finite maximum. Such an estimate has no interval, and `psa` holds it fixed"
        )
        notes.warn(Place(), cause, "Remove that part of the model, or add data.")
