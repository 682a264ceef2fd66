"""Forward-backward and Viterbi passes over all patients at once.

A hidden chain starts from `initial`, moves by `transfer` between visits, and at each visit gives
what was recorded with the probability in `emission`. A visit that is partial or censored has the
sum over the results compatible with it, and a missed one has 1.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from microsim.numeric import Floats, Indices

_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class VisitOrder:
    """Orders visits as every first, then every second and so on, longest histories first.

    One step of all the chains is then one slice of an array.
    """

    rows: Indices
    """For each position, it gives the row of a table in order of patient and visit."""
    patient: Indices
    sizes: Indices
    """It counts the patients who have a first visit, a second visit and so on."""

    @classmethod
    def of(cls, lengths: Indices) -> VisitOrder:
        """Make the order for patients who have these numbers of visits."""
        order, starts = np.argsort(-lengths, kind="stable"), np.cumsum(lengths) - lengths
        sizes = np.cumsum(np.bincount(lengths)[::-1])[::-1][1:]
        patient = np.concatenate([order[:size] for size in sizes])
        return cls(starts[patient] + np.repeat(np.arange(len(sizes)), sizes), patient, sizes)

    @property
    def patients(self) -> int:
        return int(self.sizes[0])

    @cached_property
    def previous(self) -> Indices:
        """For each position after the first visits, give that of the patient's previous visit."""
        later = np.arange(self.patients, len(self.rows))
        return later - np.repeat(self.sizes[:-1], self.sizes[1:])

    def steps(self) -> Iterator[tuple[slice, slice, slice]]:
        """For each step of the chains, give the slices of the visits before it and after it.

        A third slice finds the step's intervals, in an array that leaves out the first visits.
        """
        start, first = 0, self.patients
        for above, size in zip(self.sizes[:-1].tolist(), self.sizes[1:].tolist(), strict=True):
            before, start = slice(start, start + size), start + above
            yield before, slice(start, start + size), slice(start - first, start + size - first)

    def in_table_order(self, values: np.ndarray) -> np.ndarray:
        """Put values that are by position back in order of patient and visit."""
        return np.asarray(values[np.argsort(self.rows)])


@dataclass(frozen=True, eq=False)
class Passes:
    """Holds arrays by position and state, rescaled at each visit so that nothing underflows."""

    predicted: Floats
    """It is P(state

    the earlier visits).
    """
    filtered: Floats
    """It is P(state

    this visit and the earlier ones).
    """
    backward: Floats
    """It is P(the later visits

    state), divided by those visits' `scale`.
    """
    evidence: Floats
    """It is the derivative of the log-likelihood with respect to `predicted`."""
    posterior: Floats
    """It is P(state

    all of the patient's visits).
    """
    scale: Floats
    """It is P(this visit

    the earlier ones), by position. The likelihood is their product.
    """

    @classmethod
    def like(cls, emission: Floats) -> Passes:
        predicted, filtered, backward, evidence, posterior = np.ones((5, *emission.shape))
        return cls(predicted, filtered, backward, evidence, posterior, np.empty(len(emission)))


def forward_backward(
    layout: VisitOrder,
    initial: Floats,
    transfer: Floats,
    emission: Floats,
    out: Passes | None = None,
) -> Passes:
    """Run the forward and the backward pass.

    `transfer` is one matrix, or one for each position after the first visits.

    An earlier result for the same layout may be given as `out`, to be overwritten: over the
    thousands of steps of EM, getting fresh memory would cost more than the arithmetic.
    """
    out, shared = out or Passes.like(emission), transfer.ndim == 2
    predicted, filtered, backward, evidence = (
        out.predicted,
        out.filtered,
        out.backward,
        out.evidence,
    )

    def update(now: slice) -> None:
        out.scale[now] = np.maximum(np.einsum("ni,ni->n", predicted[now], emission[now]), _TINY)
        np.multiply(emission[now], 1 / out.scale[now, None], out=evidence[now])
        np.multiply(predicted[now], evidence[now], out=filtered[now])

    steps = list(layout.steps())
    predicted[: layout.patients] = initial
    update(slice(layout.patients))
    for before, now, interval in steps:
        if shared:
            np.matmul(filtered[before], transfer, out=predicted[now])
        else:
            np.einsum("ni,nij->nj", filtered[before], transfer[interval], out=predicted[now])
        update(now)

    for before, now, interval in reversed(steps):
        if shared:
            np.matmul(evidence[now], transfer.T, out=backward[before])
        else:
            np.einsum("nij,nj->ni", transfer[interval], evidence[now], out=backward[before])
        evidence[before] *= backward[before]
    np.multiply(filtered, backward, out=out.posterior)
    return out


@np.errstate(divide="ignore")
def viterbi(layout: VisitOrder, initial: Floats, transfer: Floats, emission: Floats) -> Indices:
    """Give the state at each position on its patient's most probable path."""
    best, steps = np.log(emission), list(layout.steps())
    best[: layout.patients] += np.log(initial)
    came_from = np.zeros(emission.shape, dtype=np.intp)
    for before, now, interval in steps:
        moves = transfer if transfer.ndim == 2 else transfer[interval]
        candidates = best[before, :, None] + np.log(moves)
        came_from[now] = candidates.argmax(axis=1)
        best[now] += candidates.max(axis=1)
    path: Indices = best.argmax(axis=1)  # Right for last visits. The others are traced back.
    for before, now, _ in reversed(steps):
        path[before] = np.take_along_axis(came_from[now], path[now, None], axis=1)[:, 0]
    return path
