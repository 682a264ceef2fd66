"""The prior, as a map from the unit cube to the parameters' values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from microsim.analyses.calibration.space import parameter_space
from microsim.errors import InputError, Place, suggest
from microsim.model import Model
from microsim.model.uncertainty import Uncertain
from microsim.numeric import Floats

_EDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Prior:
    """A prior made of independent groups. Each parameter takes one dimension of the unit cube."""

    groups: tuple[Uncertain, ...]

    @property
    def names(self) -> list[str]:
        return [name for group in self.groups for name in group.names]

    def values(self, points: Floats) -> Floats:
        """Return the parameters' values at points of the cube. Both have a row for each point."""
        ends = np.cumsum([len(group.names) for group in self.groups])
        uniforms = np.split(points.T[: ends[-1]].clip(_EDGE, 1 - _EDGE), ends[:-1])
        parts = zip(self.groups, uniforms, strict=True)
        return np.concatenate([np.broadcast_to(g.quantile(u), u.shape) for g, u in parts]).T

    def in_words(self) -> Iterator[str]:
        """Yield each parameter's prior in words, in the order of `names`."""
        for group in self.groups:
            is_uniform = group.distribution == "uniform"
            ends = np.array([0, 1] if is_uniform else [0.025, 0.975])
            for index in range(len(group.names)):
                low, high = group.one_way(index, ends)[index]
                kind = group.distribution.replace("_", " ")
                part = "" if is_uniform else " with 95%"
                yield f"{kind} prior{part} from {low:.4g} to {high:.4g}"


def prior_of(model: Model, bounds: Mapping[str, Sequence[float] | None]) -> Prior:
    """Return a prior that is uniform between any bounds, and otherwise the parameter's own.

    A member of a joint distribution brings the others with it.
    """
    bounded = {name: limits for name, limits in bounds.items() if limits is not None}
    groups = []
    if bounded or not bounds:
        space = parameter_space(model, bounded)
        for name, low, high in zip(space.names, space.lower, space.upper, strict=True):
            middle, quantile = np.array([(low + high) / 2]), partial(_uniform, low, high)
            groups.append(Uncertain(name, (name,), middle, "uniform", quantile))
    groups += dict.fromkeys(_own(model, name, bounded) for name in bounds if name not in bounded)
    order = list(bounds)
    groups.sort(key=lambda group: min(order.index(name) for name in group.names if name in order))
    prior = Prior(tuple(groups))
    for name in model.typed.settled.intersection(prior.names):
        cause = "its value decides the shape of the model, as a horizon or a switch does"
        remedy = "Fit it by maximum likelihood, or try a few values with --set."
        if isinstance(model.scenario.value_of(name), float):
            raise InputError.at(Place(item=f"parameter {name}"), cause, remedy)
    return prior


def _uniform(low: float, high: float, uniforms: Floats) -> Floats:
    return low + (high - low) * uniforms


def _own(model: Model, name: str, bounded: Mapping[str, object]) -> Uncertain:
    """Return the distribution that the scenario gives a parameter, to serve as its prior.

    Raises `InputError` if it has none, or if that cannot be sampled apart from the `bounded` ones.
    """
    place, known = Place(item=f"parameter {name}"), model.scenario.parameters
    if name not in known:
        raise InputError.at(place, "unknown parameter", suggest(name, known))
    group = next((group for group in model.uncertainty if name in group.drawn), None)
    remedy = f"Give it bounds, as in --parameter {name}=LOW:HIGH."
    if group is None:
        raise InputError.at(place, "it has no `distribution` to serve as its prior", remedy)
    if group.distribution == "rows" or not known.keys() >= set(group.names):
        cause = "it is drawn from a file's rows or with a fit, which cannot serve as a prior"
        raise InputError.at(place, cause, remedy)
    if group.held or not bounded.keys().isdisjoint(group.names):
        cause = "another member of its joint distribution has been given bounds or a value"
        raise InputError.at(place, cause, "Give bounds to all of them, or to none.")
    return group
