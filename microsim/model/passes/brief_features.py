"""Limit the spans over which a curve is integrated, where longer ones would miss a feature."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from microsim.errors import InputError
from microsim.model.ir.arm import Arm
from microsim.model.ir.clocks.pieces import smooth_pieces
from microsim.model.ir.clocks.quadrature import Selection, integrate
from microsim.model.ir.examples import EXAMPLES, example_patients
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.scopes import At, Some
from microsim.model.ir.traversal import rewritten
from microsim.numeric import Floats, Numeric

_FINEST = 256
"""The most parts into which the horizon is cut."""
_FOR_A_FUNCTION = 32
"""The fewest parts for a user's function, whose five samples in each are then at most a hundredth
of the horizon apart."""


def resolve_brief_features(arm: Arm) -> Arm:
    """The arm with `Quantity.longest` set on each integrated curve that needs it."""

    def resolved(steps: Steps) -> Steps:
        if steps.integrated and any(v.varies and v.course.degree == inf for v in steps.values):
            # A fault of some patients only is left to the run, which can name one who has it.
            with np.errstate(all="ignore"), suppress(InputError):
                scope = example_patients(arm)
                spans = steps.spans(scope, 0.0, arm.horizon)
                values = (_with_longest(value, scope, a, b, arm.horizon) for a, b, value in spans)
                return replace(steps, values=tuple(values))
        return steps

    def guarded(value: Quantity) -> Quantity:
        """Examples cannot show what a function does for other values, so it is always cut."""
        if not (value.varies and value.course.is_opaque):
            return value
        parts = _FINEST if value.course.searched else _FOR_A_FUNCTION
        return replace(value, longest=min(value.longest, arm.horizon / parts))

    arm = rewritten(arm, Steps, resolved, stop=(Steps, Quantity))
    return rewritten(arm, Quantity, guarded, stop=Quantity)


def _with_longest(
    value: Quantity, scope: dict[str, Numeric], start: Numeric, end: Numeric, horizon: float
) -> Quantity:
    """The value, with a limit on its panels' length if longer ones would miss a feature of it.

    Adaptive integration cannot refine what it never samples, such as a brief peak. So it is
    compared with fine panels on some spans, and its panels are shortened until the two agree.
    """
    if not value.varies or value.course.degree < inf:
        return value
    shares = np.random.default_rng(0).random((2, EXAMPLES))
    shares[0, ::2], shares[1, :4] = 0.0, 1.0
    first = start + (end - start) * shares[0] / 2
    last = first + (end - first) * shares[1]

    def integral(parts: int) -> Floats:
        rows = np.arange(EXAMPLES).repeat(parts)
        edges = np.minimum(first[:, None] + np.arange(parts + 1) * horizon / parts, last[:, None])
        total, each = np.zeros(len(rows)), Some(scope, rows)
        pieces = smooth_pieces(Steps((value,)), each, edges[:, :-1].ravel(), edges[:, 1:].ravel())
        for some, a, b, _ in pieces:

            def sample(at: Selection, times: Floats, piece: Some = Some(each, some)) -> Floats:  # noqa: B008
                return np.broadcast_to(value.expression(At(Some(piece, at), times)), times.shape)

            total[some] += integrate(sample, a, b)
        return np.bincount(rows, total).astype(float)

    fine = integral(_FINEST)
    for parts in (1, 4, 16, 64):
        if not np.any(np.abs(integral(parts) - fine) > 3e-5 * np.abs(fine)):
            # One step finer than was needed, as other spans may fall less luckily.
            return value if parts == 1 else replace(value, longest=horizon / parts / 2)
    return replace(value, longest=horizon / _FINEST)
