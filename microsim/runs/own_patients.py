"""Start a strategy from an observed cohort's patients, or from ones matched to its baseline."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from microsim.engines.block import Block
from microsim.engines.patients import Columns
from microsim.errors import InputError
from microsim.model.ir.arm import Arm
from microsim.model.ir.attributes import Draw, Resampled
from microsim.model.ir.expressions import AttributeValue
from microsim.model.ir.process import BoundProcess
from microsim.model.ir.quantities import Quantity
from microsim.model.observed import BaselineFigure, ObservedCohort
from microsim.numeric import PROBABILITY, Floats, Indices

POOL = 100_000
"""How many of the model's patients are drawn, to be weighted to a baseline."""
_STREAM = "row of an observed cohort"


@dataclass(frozen=True, eq=False)
class Starting:
    """Rows of starting values, of which each simulated patient takes one at random."""

    attributes: dict[str, Floats]
    states: dict[str, Floats]
    """The starting state in each row, by process."""
    effective_size: float = np.nan
    """Kish's effective size of the weighted pool, if the rows were matched to a baseline."""

    def weighted(self, weights: Floats) -> Starting:
        """The same rows, repeated in proportion to their weights by systematic sampling."""
        points = (np.arange(POOL) + 0.5) / POOL * weights.sum()
        rows: Indices = np.searchsorted(np.cumsum(weights), points)
        attributes, states = (
            {name: column[rows] for name, column in columns.items()}
            for columns in (self.attributes, self.states)
        )
        return replace(self, attributes=attributes, states=states)

    def is_population_of(self, arm: Arm) -> bool:
        """Whether the strategy draws these very rows already, from one file."""
        draws = [(arm.attributes[name], column) for name, column in self.attributes.items()]
        same = all(
            isinstance(d, Resampled) and d.weights is None and np.array_equal(d.column, c)
            for d, c in draws
        )
        return same and not self.states and len({draw.stream for draw, _ in draws}) == 1

    def start(self, arm: Arm) -> Arm:
        """The strategy with these patients. What the rows lack is drawn as usual, given them."""
        columns = self.attributes | {_start_of(name): c for name, c in self.states.items()}
        given: dict[str, Draw] = {name: Resampled(_STREAM, c) for name, c in columns.items()}
        rest = {name: draw for name, draw in arm.attributes.items() if name not in given}
        processes = tuple(self._started(process) for process in arm.processes)
        return replace(arm, attributes=given | rest, processes=processes)

    def _started(self, process: BoundProcess) -> BoundProcess:
        if process.name not in self.states:
            return process
        states = tuple(np.unique(self.states[process.name]).astype(int).tolist())
        tests = (AttributeValue(_start_of(process.name)).apply("==", s) for s in states)
        shares = tuple(Quantity(test, PROBABILITY, process.start.place) for test in tests)
        return replace(process, start=replace(process.start, targets=states, shares=shares))


def given(arm: Arm, values: dict[str, Floats]) -> Starting:
    """The starting rows that hold these values, which are given by attribute or process."""
    states = {
        process.name: values[process.name] for process in arm.processes if process.name in values
    }
    return Starting({name: c for name, c in values.items() if name not in states}, states)


@np.errstate(all="ignore")
def matched(arm: Arm, cohort: ObservedCohort, seed: int) -> Starting:
    """The model's own patients, weighted as little as will give them the cohort's baseline.

    Weights are exp(x b), as in a matching-adjusted indirect comparison. An attribute that is the
    same for everyone cannot be weighted, and takes the cohort's mean instead.
    """
    pool, moved = _pool(arm, cohort, seed), {}
    for target in cohort.baseline:
        values = pool[target.attribute] if target.attribute else np.arange(2)
        if np.ptp(values) == 0 and not (values[0] in (0, 1) and 0 < target.mean < 1):
            moved[str(target.attribute)] = np.array([target.mean])
    if moved:
        pool = _pool(Starting(moved, {}).start(arm), cohort, seed)
    weights = _balancing(cohort, pool)
    conditions = [t.expression for t in cohort.baseline] + [cohort.subgroup] * bool(cohort.subgroup)
    names = _settling(arm, (name for c in conditions if c for name in c.reads))
    return Starting(
        {name: pool[name] for name in arm.attributes if name in names},
        {p.name: pool[p.state_variable] * 1.0 for p in arm.processes if p.state_variable in names},
        float(weights.sum() ** 2 / np.sum(weights**2)),
    ).weighted(weights)


def _start_of(process: str) -> str:
    return f"start of {process}"  # No name of a user's has a space.


def _pool(arm: Arm, cohort: ObservedCohort, seed: int) -> Columns:
    """The starting values of `POOL` of the model's patients, less any outside the cohort's
    subgroup."""
    patients = Block(seed, POOL, 1, range(POOL)).draw(replace(arm, arrivals=None))
    if cohort.subgroup is not None:
        patients = patients.only(np.abs(cohort.subgroup(patients.values)) > 0)
    if not len(patients):
        cause = "no simulated patient is in the subgroup"
        raise InputError.at(cohort.place, cause, "Check it against the population.")
    return patients.values


def _settling(arm: Arm, names: Iterable[str]) -> set[str]:
    """These variables, with all those that they depend on or are drawn with. A starting row must
    hold them all, to keep their joint distribution."""
    reads = {p.state_variable: set(p.start.reads) for p in arm.processes}
    # A starting state may set a tracker, and the columns of one file come as whole rows.
    reads |= {name: {*initial.reads, *reads} for name, initial in arm.trackers.items()}
    for name, draw in arm.attributes.items():
        reads[name] = {
            *draw.reads,
            *(n for n, d in arm.attributes.items() if d.stream == draw.stream),
        }
    found, waiting = set(), list(names)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += reads.get(name, ())
    return found


def _balancing(cohort: ObservedCohort, pool: Columns) -> Floats:
    """The weights exp(x b) / sum that give the pool the cohort's baseline means.

    b minimises the convex log sum exp((x - mean) b). Raises `InputError` if no weights can do it.
    """
    size = len(next(iter(pool.values())))
    gaps = np.array([np.broadcast_to(t.expression(pool) - t.mean, size) for t in cohort.baseline])
    scales = np.sqrt(np.mean(gaps**2, axis=1))
    gaps = gaps / np.where(scales > 1e-12, scales, 1)[:, None]

    def objective(slopes: Floats) -> tuple[float, Floats]:
        scores = np.einsum("kn,k->n", gaps, slopes)
        value, left = (
            scipy.special.logsumexp(scores),
            np.einsum("kn,n->k", gaps, scipy.special.softmax(scores)),
        )
        if value < -1e-6:  # The minimum is the weights' entropy, which cannot be negative.
            raise conflict(left)
        return value, left

    def conflict(left: Floats) -> InputError:
        worst = cohort.baseline[np.nan_to_num(np.abs(left), nan=1).argmax()]
        return _unmatched(cohort, worst, pool, " along with the other figures")

    for target, own in zip(cohort.baseline, gaps, strict=True):
        if not own.min() - 1e-9 <= 0 <= own.max() + 1e-9:
            raise _unmatched(cohort, target, pool, "")
    best = scipy.optimize.minimize(
        objective, np.zeros(len(gaps)), jac=True, options={"maxiter": 200}
    )
    if not np.abs(best.jac).max() < 1e-3:
        raise conflict(best.jac)
    return np.asarray(scipy.special.softmax(np.einsum("kn,k->n", gaps, best.x)))


def _unmatched(
    cohort: ObservedCohort, target: BaselineFigure, pool: Columns, how: str
) -> InputError:
    values = target.expression(pool)
    cause = (
        f"no weighting of the model's patients makes {target.label} {target.mean:g}{how}: "
        f"theirs is {np.mean(values):.4g}"
    )
    remedy = "Check the figure (66% is 0.66), or give `population` some patients like the cohort's."
    return InputError.at(cohort.place, cause, remedy)
