"""What each fit from another program implies, so that a wrong convention or unit shows."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from microsim.engines.patients import Columns
from microsim.errors import InputError
from microsim.hazards import Family
from microsim.model import Model
from microsim.model.compile.curves.fit import labelled_fits
from microsim.model.ir.expressions import ParameterValue
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.scopes import At
from microsim.model.ir.timings.curve import Curve
from microsim.model.ir.traversal import walk
from microsim.units import PER_YEAR

_YEARS = (1, 5, 20)


@np.errstate(all="ignore")
def implied_by_fits(model: Model, patients: dict[str, Columns]) -> Iterator[str]:
    """Yield a line on each distinct curve of each fit that another program made.

    The curve is the mean survival of a strategy's `patients`, with the covariates that they start
    with, and before any hazard ratio or floor.
    """
    for label, fit in labelled_fits(model.files, only_imported=True).items():
        first, users = f"{label}: {next(iter(fit.coefficients))}", dict[str, dict[str, None]]()
        for strategy in (own for own in model.typed.strategies if own.arm.name in patients):
            for curve in walk(strategy.arm, Curve, stop=Quantity):
                own = [part for part in curve.arguments.values() if isinstance(part, Quantity)]
                if any(named.name == first for part in own for named in walk(part, ParameterValue)):
                    with suppress(InputError):  # It may be valid only for patients who come later.
                        family = curve.family(At(patients[strategy.arm.name], 0.0))
                        words = _described(family, PER_YEAR[fit.time_unit or "years"])
                        users.setdefault(words, {})[strategy.arm.name] = None
        for words, names in users.items():
            under = f" under {', '.join(names)}" * (len(names) < len(patients))
            yield f"Fit {label} ({fit.family}, read as {fit.source}){under}: {words}"


def _described(family: Family, per_year: float) -> str:
    """Return a curve's median and its survival at 1, 5 and 20 years, in words.

    `per_year` is the number of the curve's time units in a year.
    """
    from scipy.optimize import brentq

    def alive(years: float) -> float:
        return float(np.mean(family.survival(np.float64(years * per_year))))

    median = "no median within 1,000 years"
    if alive(1000) < 0.5:
        median = f"median {brentq(lambda years: alive(years) - 0.5, 0, 1000):.3g} years"
    shares = ", ".join(f"{alive(years):.1%}" for years in _YEARS)
    return f"{median}; survival {shares} at {', '.join(map(str, _YEARS))} years"
