"""A family of hazards with its parameters as quantities."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from microsim.errors import Place
from microsim.hazards import (
    Exponential,
    Family,
    Gamma,
    GeneralisedGamma,
    Gompertz,
    LogLogistic,
    LogNormal,
    Spline,
    Weibull,
    WeibullPH,
)
from microsim.hazards.accelerated import Accelerated
from microsim.hazards.distribution import SciPyDistribution
from microsim.hazards.family import families_in
from microsim.hazards.proportional import Proportional
from microsim.model.ir.quantities import Quantity, refuse_unless
from microsim.model.ir.scopes import DRAW, PATIENT, REPLICATION, Scope
from microsim.model.ir.traversal import Element
from microsim.numeric import Numeric

_SMOOTH = (
    *(Exponential, Weibull, WeibullPH, Gompertz, LogNormal, LogLogistic),
    *(Gamma, GeneralisedGamma, Spline),
)


@dataclass(frozen=True)
class Curve(Element):
    """A hazard whose parameters may differ from patient to patient."""

    make: Callable[..., Family]
    arguments: dict[str, Quantity | tuple[Quantity, ...] | Curve]
    place: Place

    def family(self, scope: Scope) -> Family:
        return self._made(lambda quantity: quantity(scope))

    @cached_property
    def kind(self) -> type[Family]:
        """Its family, whatever time ratio or fitted hazard ratio it has."""
        with np.errstate(all="ignore"):
            family = self._made(lambda _: np.float64(0.5))
        while isinstance(family, Accelerated | Proportional):
            family = family.base
        return type(family)

    @property
    def is_smooth(self) -> bool:
        """Whether its family is one formula, with no jumps."""
        return self.kind in _SMOOTH

    @cached_property
    def is_built_in(self) -> bool:
        """Whether all of it is formulas of ours, which can be written as scalar code."""
        return self.takes_arrays and not any(
            isinstance(p, SciPyDistribution) for p in self._families
        )

    @cached_property
    def takes_arrays(self) -> bool:
        """Whether no part of it is a user's own class, whose methods might take only floats."""
        return all(map(is_ours, self._families))

    @property
    def _families(self) -> list[Family]:
        with np.errstate(all="ignore"):
            return families_in(self._made(lambda _: np.float64(0.5)))

    def _made(self, value: Callable[[Quantity], Numeric]) -> Family:
        values: dict[str, Any] = {}
        for name, part in self.arguments.items():
            if isinstance(part, tuple):
                values[name] = tuple(map(value, part))
            else:
                values[name] = part._made(value) if isinstance(part, Curve) else value(part)
        return self.make(**values)

    @cached_property
    def _valid_in_every_draw(self) -> bool:
        parts = list(self.arguments.values())
        if not all(isinstance(part, Quantity) and part.checked for part in parts):
            return False
        return self.reads <= {DRAW} and not self.family({DRAW: slice(None)}).fault()

    def checked_family(self, scope: Scope) -> Family:
        """The hazard of these patients. Raises `PatientError` if it is invalid for one."""
        family = self.family(scope)
        if not self._valid_in_every_draw and family.fault():
            # Rare, so the patient at fault can be sought one at a time.
            names = [*self.reads, PATIENT, REPLICATION]
            for row in np.broadcast(*(scope[name] for name in names)):
                patient = dict(zip(names, row, strict=True))
                fault = self.family(patient).fault()
                cause, remedy = "the hazard is invalid", f"Correct it: {fault}."
                refuse_unless(not fault, 0, patient, self.place, cause, remedy)
        return family


def is_ours(family: Family) -> bool:
    """Whether its class is one of microsim's."""
    return type(family).__module__.startswith("microsim.hazards.")
