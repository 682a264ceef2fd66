"""A family as fitting sees it, and the register of the families that scenarios can name.

Fitting and scenarios both build their hazards from a `Form`, so a fit means the same in each.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
import scipy

from microsim.hazards.family import Family
from microsim.numeric import Floats, Numeric

Scale = Literal["", "log", "logit"]
Kind = TypeVar("Kind", bound=type[Family])
_NATURAL: dict[str, Callable[[Numeric], Numeric]] = {
    "": lambda value: value,
    "log": np.exp,
    "logit": lambda value: scipy.special.expit(value),
}

FAMILIES: dict[str, type[Family]] = {}
"""Each family by its name in a scenario file."""
FORMS: dict[str, Form] = {}
"""Those that can be fitted, with their default settings."""


class Scaled(NamedTuple):
    """A parameter, and the scale on which it is estimated."""

    name: str
    scale: Scale = "log"

    def __str__(self) -> str:
        return f"{self.scale}({self.name})" if self.scale else self.name

    def natural(self, value: Numeric) -> Numeric:
        return _NATURAL[self.scale](value)


class Form(ABC):
    """A family with any settings that are chosen and not estimated, such as a spline's knots.

    `values` are always its parameters on their own scales, which have no bounds.
    """

    family: str
    parameters: tuple[Scaled, ...]
    acted_on: tuple[int, ...]
    """The parameters to which covariates' effects are added, as in flexsurv."""
    ratio: str
    """What exp(effect) means, if it has a name."""
    formula: str
    several_peaks = False
    """Whether its likelihood is apt to have more than one maximum."""

    @abstractmethod
    def build(self, values: Sequence[Numeric]) -> Family:
        """The hazard with these parameters."""

    @abstractmethod
    def guesses(self, centre: float, spread: float) -> Sequence[Sequence[float]]:
        """Starting values under which log time has about this centre and spread."""

    @abstractmethod
    def rescaled(self, values: Sequence[Numeric], factor: float) -> Sequence[Numeric]:
        """The parameters of the same curve when every time is multiplied by `factor`."""

    def in_units_of(self, unit: float) -> Form:
        """The same form, with the times in its settings divided by `unit`."""
        return self

    def settings(self) -> dict[str, Any]:
        """The keys of a fit file from which `restored` makes it again."""
        return {}

    def restored(self, stored: Mapping[str, Any]) -> Form:
        """This kind of form, with the settings that a fit file holds."""
        return self

    def basis(self) -> Floats:
        """M such that searching over z, where values = M z, is well conditioned."""
        return np.eye(len(self.parameters))


@dataclass(kw_only=True)
class Fitting(Form):
    """The form of a family with no settings. Every field is needed."""

    formula: str
    scales: dict[str, Scale]
    """Of each parameter, in the order of the family's fields."""
    location: str
    """The parameter on which covariates act."""
    ratio: str
    guess: Callable[[float, float], Sequence[Sequence[float]]]
    """`Form.guesses`."""
    rescale: Callable[..., Sequence[Numeric]]
    """`Form.rescaled`, as a function of the factor and then each parameter on its scale."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _form_of, (self.family,)  # Its lambdas cannot be pickled.

    def __post_init__(self) -> None:
        self.parameters = tuple(Scaled(*pair) for pair in self.scales.items())
        self.acted_on = (list(self.scales).index(self.location),)

    def build(self, values: Sequence[Numeric]) -> Family:
        pairs = zip(self.parameters, values, strict=True)
        return FAMILIES[self.family](**{p.name: p.natural(value) for p, value in pairs})

    def guesses(self, centre: float, spread: float) -> Sequence[Sequence[float]]:
        return self.guess(centre, spread)

    def rescaled(self, values: Sequence[Numeric], factor: float) -> Sequence[Numeric]:
        return self.rescale(factor, *values)


def family(name: str, form: Form | None, try_now: bool = True) -> Callable[[Kind], Kind]:
    """Let scenarios name a dataclass, and with a `form` let it be fitted.

    Raises `TypeError` at once if it is incomplete, or if its rescaling changes the curve.
    A family that would load scipy.special for that, which is slow, leaves it to the tests.
    """

    def register(kind: Any) -> Any:
        numbers = {f.name for f in fields(kind) if f.type is Numeric or "Numeric" in str(f.type)}
        if lacking := kind.__abstractmethods__ | numbers - kind.domains.keys():
            raise TypeError(f"the {name} family lacks a method or a domain: {sorted(lacking)}")
        FAMILIES[name] = kind
        if form:
            form.family, FORMS[name] = name, form
        if try_now and isinstance(form, Fitting):
            try_rescaling(form)
        return kind

    return register


def standard_forms() -> list[str]:
    """The families that are fitted with no settings, and so can be a cure model's uncured."""
    return [name for name, form in FORMS.items() if isinstance(form, Fitting)]


def _form_of(name: str) -> Form:
    return FORMS[name]


def try_rescaling(form: Form) -> None:
    """Raise `TypeError` unless the form's `rescaled` stretches a curve and keeps its shape."""
    values, times = form.guesses(0.3, 0.7)[0], np.array([0.5, 2.0])
    stretched = form.build(form.rescaled(values, 3.0)).cumulative(3 * times)
    if not np.allclose(stretched, form.build(values).cumulative(times)):
        raise TypeError(f"the {form.family} family's `rescale` does not give the same curve")
