"""The parameters to calibrate, each mapped onto the range 0 to 1 between its bounds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from microsim.errors import InputError, Place, Problem, suggest
from microsim.model import Model
from microsim.model.compile.binder import Binder, MayRead
from microsim.numeric import Floats

MOST_PARAMETERS = 30


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """The calibrated parameters, as a unit cube whose faces are their bounds.

    A parameter whose lower bound is positive is spread on the log scale, and any other evenly.
    """

    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    original: Floats

    @property
    def logged(self) -> Floats:
        """1 for each parameter that is on the log scale, and 0 for the others."""
        return (self.lower > 0).astype(float)

    @property
    def span(self) -> Floats:
        """The distance between each parameter's bounds, after taking any logarithm."""
        return self.scaled(self.upper) - self.scaled(self.lower)

    def scaled(self, values: Floats) -> Floats:
        """Return the values, with the logarithm taken of those that are `logged`."""
        return np.where(self.logged, np.log(np.maximum(values, 1e-300)), values)

    def point(self, values: Floats) -> Floats:
        """Return the point of the cube for these values, moved within the bounds if need be."""
        return np.clip((self.scaled(values) - self.scaled(self.lower)) / self.span, 0, 1)

    def values(self, point: Floats) -> Floats:
        """Return the parameters' values at a point of the cube."""
        scaled = self.scaled(self.lower) + point * self.span
        values = np.where(self.logged, np.exp(scaled * self.logged), scaled)
        return np.select([point <= 0, point >= 1], [self.lower, self.upper], values)

    def settings(self, point: Floats) -> dict[str, float]:
        """Return the parameters' values at a point of the cube, by name."""
        return dict(zip(self.names, self.values(point).tolist(), strict=True))


def parameter_space(model: Model, bounds: Mapping[str, Sequence[float] | None]) -> ParameterSpace:
    """Return the space within these bounds. Raises `InputError` with every problem in them."""
    if not 0 < len(bounds) <= MOST_PARAMETERS:
        cause = f"{len(bounds)} parameters are named"
        remedy = f"Name 1 to {MOST_PARAMETERS}, as in --parameter rate=0.01:0.5."
        raise InputError.at(Place(item="parameters"), cause, remedy)
    scenario, problems, rows = model.scenario, [], []
    binder = Binder(scenario, None, model.origins, model.files)
    shares = {n for j in scenario.joint.values() if j.n is not None for n in j.parameters}
    for name, limits in bounds.items():
        place = Place(item=f"parameter {name}")
        if name not in scenario.parameters:
            problems.append(Problem(place, "unknown parameter", suggest(name, scenario.parameters)))
            continue
        value = binder.expression(name, ("parameters", name), MayRead.CLOCKS).constant
        if limits is None:
            remedy = "Give NAME=LOW:HIGH, or add --method bayes to use its own distribution."
            problems.append(Problem(place, "maximum likelihood needs its bounds", remedy))
        elif np.shape(limits) != (2,) or not -1e100 < limits[0] < limits[1] < 1e100:
            problems.append(
                Problem(place, "the bounds are not two rising numbers", "Give LOW:HIGH.")
            )
        elif value is None:
            cause = "its value differs between patients"
            problems.append(Problem(place, cause, "Calibrate a number within its expression."))
        elif name in shares:
            cause = "it is one of a Dirichlet's shares, which must keep their sum"
            problems.append(Problem(place, cause, "Take it out of `joint` first."))
        else:
            rows.append((*limits, value))
    if problems:
        raise InputError(*problems)
    return ParameterSpace(tuple(bounds), *np.array(rows, dtype=float).T)
