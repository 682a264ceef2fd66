"""What may be typed in a box, and how each parameter's limits follow from its uses."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from microsim.model import Model
from microsim.model.ir.expressions import Expression, Named, ParameterValue
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.traversal import walk

_LARGEST = 1e15
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_OF_DISTRIBUTIONS = {"beta": (0, 1), "gamma": (0, _LARGEST), "lognormal": (0, _LARGEST)}
_OF_DISTRIBUTIONS["dirichlet"] = (0, 1)
_OF_KEYS = {"costs": (0, _LARGEST), "utility": (-_LARGEST, 1)}
"""The model allows a negative cost or a utility above 1, but a reviewer's is a slip."""


@dataclass(frozen=True)
class Limits:
    low: float = -_LARGEST
    high: float = _LARGEST
    whole: bool = False

    def __str__(self) -> str:
        return f"a {'whole ' * self.whole}number {self.hint}".strip()

    @property
    def hint(self) -> str:
        """The limits that anyone could meet, such as "from 0 to 1". Empty if there are none."""
        low = "above 0" if 0 < self.low < 1e-300 else f"of {self.low:,.10g} or more"
        if self.high >= _LARGEST:
            return low if self.low > -_LARGEST else ""
        if self.low <= -_LARGEST:
            return f"of {self.high:,.10g} or less"
        return f"from {round(self.low, 300):,.10g} to {self.high:,.10g}"

    def parse(self, text: str) -> float:
        """Raises ValueError with what to type instead."""
        if "," in text:  # 1,745 is two numbers, a thousand times apart, in different countries.
            raise ValueError("Use . for decimals and no thousands separator, as in 1234.5.")
        text = text.strip().replace("\u2212", "-")
        if text.endswith("%") and _NUMBER.fullmatch(share := text[:-1].strip()):
            raise ValueError(f"Write {text} as {float(share) / 100:.10g}.")
        value = float(text) if _NUMBER.fullmatch(text) else math.nan
        if not self.low <= value <= self.high or (self.whole and value % 1):
            raise ValueError(f"Enter {self}.")
        return int(value) if self.whole else value


ANY_NUMBER = Limits()


def parameter_limits(model: Model) -> dict[str, Limits]:
    """What each parameter's distribution allows, and each place of which it is the whole value.

    A limit that its present value breaks is left out, since the modeller must have meant that.
    """
    found = dict.fromkeys(model.scenario.parameters, ANY_NUMBER)
    for name, low, high in _demands(model):
        value = model.scenario.value_of(name) if name in found else None
        if value is not None and (isinstance(value, str) or low <= value <= high):
            found[name] = Limits(max(found[name].low, low), min(found[name].high, high))
    return found


def _demands(model: Model) -> Iterator[tuple[str, float, float]]:
    for group in model.uncertainty:
        if ends := _OF_DISTRIBUTIONS.get(group.distribution):
            yield from ((name, *ends) for name in group.names)
    for strategy in model.typed.strategies:
        for quantity in walk(strategy.arm, Quantity):
            domain = quantity.domain
            yield from ((name, domain.low, domain.high) for name in _whole(quantity.expression))
        for value in strategy.stated:
            for key in _OF_KEYS.keys() & value.path[2:]:
                yield from ((name, *_OF_KEYS[key]) for name in _whole(value))


def _whole(node: Expression) -> Iterator[str]:
    """The parameters of which an expression is just the value."""
    while isinstance(node, Named):
        if isinstance(node, ParameterValue):
            yield node.name
        node = node.operands[0]
