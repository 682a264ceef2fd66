"""The log-likelihood of a sample under any hazard family, with its gradient and information.

A row adds -H(time) + H(entry), and then log(h(time) + background) for an exact event or
log(1 - exp(H(time) - H(upper))) for one in an interval.

A row depends on the coefficients only through the family's few parameters. Differences are
taken in those and carried to the coefficients by the chain rule, so a family needs no
derivatives of its own and covariates cost no extra evaluations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np

from microsim.estimation.survival.sample import Sample
from microsim.estimation.weights import RowWeights
from microsim.hazards import Family
from microsim.numeric import Floats, Indices, Numeric

_STEP = 2e-4
"""This step is near the fourth root of machine precision, as a second difference needs."""
_BLOCK = 30_000
"""So many rows are worked at a time, so that they stay in the processor's cache."""
Contribution = Callable[[Family, Sample], Floats]


class Likelihood:
    """Gives a sample's log-likelihood as a function of the coefficients.

    They are each stratum's `size` parameters, and then the covariates' effects, which are added to
    the parameters numbered in `acted_on`. `build` makes the family from its parameters.
    """

    def __init__(
        self,
        sample: Sample,
        build: Callable[[Sequence[Numeric]], Family],
        size: int,
        acted_on: Sequence[int],
    ) -> None:
        strata, effects = len(sample.design.levels), len(sample.design.terms)
        self._build, self._events, self._rows = (
            build,
            sample.weight[sample.events].sum(),
            len(sample),
        )
        self._weight = sample.weight if sample.weights else None
        self._steps = np.full(size, _STEP)
        self._varies = [strata > 1 or (effects > 0 and k in acted_on) for k in range(size)]
        self._parts = [
            (contribution, index, rows, np.hstack([rows.design.indicators, rows.design.matrix]))
            for contribution, index, rows in _parts(sample)
        ]
        # layout[k] @ coefficients gives parameter k's weight on each column of the design.
        self._layout = np.zeros((size, strata + effects, strata * size + effects))
        for k in range(size):
            self._layout[k, range(strata), range(k, strata * size, size)] = 1
            self._layout[k, strata:, strata * size :] = np.eye(effects) * (k in acted_on)

    def value(self, coefficients: Floats) -> float:
        return float(
            sum(
                self._weighted(
                    contribution(self._build(self._parameters(coefficients, design)), rows), index
                ).sum()
                for contribution, index, rows, design in self._parts
            )
        )

    def terms(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Give each row's cumulative hazard while at risk, and its event's log hazard (or 0)."""
        exposures, events = np.zeros((2, self._rows))
        for contribution, index, rows, design in self._parts:
            values = contribution(self._build(self._parameters(coefficients, design)), rows)
            (exposures if contribution in _AT_RISK else events)[index] += values
        return -exposures, events

    def slopes(
        self, coefficients: Floats, ratios: Floats | None = None, exposures: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Give the gradient and the observed information.

        With a frailty, `ratios` multiplies each row's cumulative hazard, and the gradient of each
        row's own cumulative hazard is added to `exposures`.
        """
        layout = self._layout
        gradient, hessian = np.zeros(layout.shape[2]), np.zeros((layout.shape[2],) * 2)
        bend = np.zeros(len(layout))
        for contribution, index, rows, design in self._parts:
            parameters = self._parameters(coefficients, design)
            for (j, *other), each in self._differences(contribution, rows, parameters):
                derivative = self._weighted(each, index)
                if ratios is not None and exposures is not None and contribution in _AT_RISK:
                    derivative = derivative * ratios[index]
                    if not other:
                        exposures[index] -= each[:, None] * (design @ layout[j])
                if not other:
                    gradient += derivative @ design @ layout[j]
                    continue
                block = layout[j].T @ ((design.T * derivative) @ design) @ layout[other[0]]
                hessian += block if other == [j] else block + block.T
                bend[j] += derivative.sum() * (other == [j])
        # Next time, take shorter steps along any parameter on which the likelihood bends sharply.
        self._steps = _STEP / np.sqrt(np.clip(np.abs(bend) / self._events, 1, 1e8))
        return gradient, -hessian

    def scores(self, coefficients: Floats) -> Floats:
        """Give the gradient of each row's own log-likelihood, before it is weighted."""
        scores = np.zeros((self._rows, len(coefficients)))
        for contribution, index, rows, design in self._parts:
            parameters = self._parameters(coefficients, design)
            for (j, *other), derivative in self._differences(contribution, rows, parameters):
                if not other:
                    scores[index] += derivative[:, None] * (design @ self._layout[j])
        return scores

    def score_variance(self, coefficients: Floats) -> Floats:
        """Give the middle of the sandwich covariance, taking each row to be one patient."""
        weight = np.ones(self._rows) if self._weight is None else self._weight
        return RowWeights(weight).sandwich(self.scores(coefficients))

    def _weighted(self, values: Floats, index: Indices) -> Floats:
        return values if self._weight is None else values * self._weight[index]

    def _parameters(self, coefficients: Floats, design: Floats) -> list[Numeric]:
        """Give each of the family's parameters: a value a row, or one if all rows share it."""
        weights = zip(self._layout @ coefficients, self._varies, strict=True)
        return [design @ weight if varies else weight[0] for weight, varies in weights]

    def _differences(
        self, contribution: Contribution, rows: Sample, parameters: list[Numeric]
    ) -> Iterator[tuple[tuple[int, ...], Floats]]:
        """Give each row's first and second derivatives of a contribution, by differences.

        Each comes after the numbers of its parameters: (j,) for a first and (j, k) for a second.
        """
        h = self._steps

        def moved(sign: int, *which: int) -> Floats:
            values = [p + sign * h[k] if k in which else p for k, p in enumerate(parameters)]
            return contribution(self._build(values), rows)

        centre, second = moved(0), []
        for j in range(len(h)):
            up, down = moved(1, j), moved(-1, j)
            second.append(up + down - 2 * centre)
            yield (j,), (up - down) / (2 * h[j])
            yield (j, j), second[j] / h[j] ** 2
        for j, k in combinations(range(len(h)), 2):
            both = moved(1, j, k) + moved(-1, j, k) - 2 * centre
            yield (j, k), (both - second[j] - second[k]) / (2 * h[j] * h[k])


def _parts(sample: Sample) -> Iterator[tuple[Contribution, Indices, Sample]]:
    """Give each term of the log-likelihood with a block of its rows, and their positions."""
    followed = sample.time > sample.entry
    kinds: list[tuple[Contribution, Numeric]] = [
        (_until_exit, followed),
        (_before_entry, followed & (sample.entry > 0)),
        (_exact, sample.events & ~sample.intervals),
        (_interval, sample.intervals),
    ]
    for contribution, chosen in kinds:
        rows = np.flatnonzero(chosen)
        for start in range(0, len(rows), _BLOCK):
            index = rows[start : start + _BLOCK]
            yield contribution, index, sample.rows(index)


def _until_exit(family: Family, rows: Sample) -> Floats:
    return -family.cumulative(rows.time)  # type: ignore[no-any-return]


def _before_entry(family: Family, rows: Sample) -> Floats:
    return family.cumulative(rows.entry)  # type: ignore[no-any-return]


_AT_RISK = _until_exit, _before_entry


def _exact(family: Family, rows: Sample) -> Floats:
    # An event on a piecewise cut belongs to the piece that it ends, where its time at risk lies.
    hazard = family.hazard(rows.time * (1 - 1e-14))
    return np.log(hazard if rows.background is None else hazard + rows.background)  # type: ignore[no-any-return]


def _interval(family: Family, rows: Sample) -> Floats:
    before = np.where(rows.time > 0, family.cumulative(rows.time), 0.0)
    return np.log(-np.expm1(before - family.cumulative(rows.upper)))  # type: ignore[no-any-return]
