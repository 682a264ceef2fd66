"""Split the living by when they will die, for values on the `before_death` clock."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from microsim.engines.cohort.shares import ORIGIN, CohortShares, Flows, Present
from microsim.model.ir.scopes import DEATH
from microsim.numeric import Floats

Advance = Callable[[CohortShares, float, float], Generator[Flows, None, CohortShares]]
"""This takes a cohort through the cycle between two times."""


@dataclass
class _Watched:
    """The living at one boundary, whose kinds are numbered from `first`, and their later deaths."""

    earlier: list[Flows]
    living: CohortShares
    first: int
    deaths: dict[float, Floats] = field(default_factory=dict)
    """By time, the probability that each kind dies then."""

    def steps(self) -> Iterator[Present | Flows]:
        shares = [*self.deaths.values()]
        shares.append(np.maximum(1 - np.sum(shares, axis=0), 0))
        yield from self.earlier
        yield Present(self.living.split({DEATH: [*self.deaths, np.inf]}, shares))


def with_times_of_death(
    steps: Iterator[Present | Flows], advance: Advance, times: Floats, cycles: int
) -> Iterator[Present | Flows]:
    """The same steps, with the living at each boundary split by their time of `DEATH`.

    A copy of them is followed for so many `cycles` through `times`, which reach past the horizon.
    Those who outlive that have an infinite time of death.
    """
    watched, copies, count = deque[_Watched](), list[CohortShares](), 0
    for begin, end in pairwise([*times.tolist(), np.inf]):
        earlier: list[Flows] = []
        for step in steps:
            if isinstance(step, Flows):
                earlier.append(step)
                continue
            watched.append(_Watched(earlier, living := step.shares, count))
            copies.append(living.take(np.arange(len(living)), np.ones(len(living))))
            copies[-1].set(ORIGIN, np.arange(count, count := count + len(living)))
            break
        if end == np.inf or not watched:
            break
        oldest, cohort = watched[0].first, CohortShares.joined(copies)
        cycle = advance(cohort.take(np.flatnonzero(cohort[ORIGIN] >= oldest)), begin, end)
        deaths = np.zeros(count - oldest)
        for flows in _keeping_result(cycle, copies := []):
            dead = flows.after.take(np.flatnonzero(flows.after.dead()))
            deaths += np.bincount(dead[ORIGIN] - oldest, dead.weight, len(deaths))
        for each in watched:
            each.deaths[end] = deaths[each.first - oldest :][: len(each.living)]
        if len(watched[0].deaths) == cycles:
            yield from watched.popleft().steps()
    for each in watched:
        yield from each.steps()


def _keeping_result(
    cycle: Generator[Flows, None, CohortShares], results: list[CohortShares]
) -> Iterator[Flows]:
    results.append((yield from cycle))
