"""From clicked points to a curve that starts at 100% and never rises."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError, Place, listing
from microsim.estimation.reconstruct.curve_file import Points
from microsim.numeric import Floats, Indices

_PIXEL = 0.005
"""Two clicks within this share of the time axis may be in either order."""
_JITTER = 0.01
_STRAY = 0.05
"""A rise in survival of more than this proportion is too large for an unsteady hand."""


def clean(points: Points, changes: list[str]) -> tuple[Floats, Floats]:
    """Give rising times from 0 to the end of follow-up, and survival from each time on.

    A sentence is added to `changes` for each kind of repair.
    """
    from scipy.optimize import isotonic_regression

    def record(what: str, changed: NDArray[np.bool_]) -> None:
        if changed.any():
            changes.append(f"{what} (line {listing(np.sort(lines[changed]))}).")

    lines = points.lines
    time, survival = np.maximum(points.time, 0), np.clip(points.survival, 0, 1)
    record("Moved times below 0 to 0", time != points.time)
    record("Brought survival within 0 and 100%", survival != points.survival)
    record("Sorted points that were out of time order", np.append(False, np.diff(time) < 0))
    order = np.lexsort((-survival, time))
    lines, time, survival = lines[order], time[order], survival[order]

    order = _upright(time, survival)
    record("Reordered the points of drops that lean backwards", survival[order] != survival)
    lines, survival = lines[order], survival[order]
    strays = _strays(survival)
    record("Left out stray points", strays)
    lines, time, survival = lines[~strays], time[~strays], survival[~strays]

    rises = survival - np.minimum.accumulate(survival)
    if rises.max() > _STRAY:
        place = Place(points.file, int(lines[rises.argmax()]))
        cause = f"survival rises by {100 * rises.max():.1f} percentage points"
        raise InputError.at(place, cause, "Remove the points that are not on this arm's curve.")
    if rises.any():
        record(f"Levelled rises of up to {100 * rises.max():.2g} percentage points", rises > 0)
        # The nearest falling curve. A running minimum would follow the lowest clicks.
        survival = isotonic_regression(survival, increasing=False).x
        tail = survival - survival[-1] <= min(rises.max(), _JITTER)
        if np.ptp(survival[tail]) > 0:
            changes.append(f"Took the tail from time {time[tail][0]:.4g} as flat.")
            survival[tail] = np.median(survival[tail])

    lowest = np.append(np.diff(time) > 0, True)
    if not lowest.all():
        changes.append(f"Kept the lowest point at each tied time ({(~lowest).sum():,} left out).")
    return _from_the_origin(time[lowest], survival[lowest], changes)


def _upright(time: Floats, survival: Floats) -> Indices:
    """Give an order of the points in which each drop falls.

    A drop's foot is often clicked a little to the left of its top, and so sorts before it.
    """
    joined = np.zeros(len(time), dtype=bool)
    for point, end in enumerate(time.searchsorted(time + _PIXEL * time[-1], side="right")):
        higher = np.flatnonzero(survival[point:end] > survival[point] + _JITTER)
        if higher.size:
            joined[point + 1 : point + higher[-1] + 1] = True
    return np.lexsort((-survival, np.cumsum(~joined)))


def _strays(survival: Floats) -> NDArray[np.bool_]:
    """Mark each single point that lies far off a curve which is in order without it."""
    padded = np.concatenate([[1.0], survival, [0.0]])
    before, after = padded[:-2], padded[2:]
    off = np.maximum(survival - before, after - survival)
    strays = (before >= after - _JITTER) & (off > _STRAY)
    # Beside a large drop either of two points would do: blame the one further from its neighbours.
    far = np.where(strays, np.minimum(abs(survival - before), abs(survival - after)), 0)
    far = np.pad(far, 1)
    return np.asarray(strays & (far[1:-1] >= far[:-2]) & (far[1:-1] > far[2:]))


def _from_the_origin(time: Floats, survival: Floats, changes: list[str]) -> tuple[Floats, Floats]:
    """Make the curve start from 100% at time 0, moving any drop there a little later."""
    if time[0] > 0:
        changes.append("Added the start of the curve: 100% at time 0.")
    elif survival[0] < 1:  # Parametric fits cannot take an event at time 0.
        next_drop = time[np.argmax(np.append(survival[:-1] < survival[0], True))]
        soon = min(next_drop / 2, _PIXEL * time[-1])
        changes.append(f"Moved the drop to {survival[0]:.1%} at time 0 to time {soon:.3g}.")
        later = time > soon
        time, survival = np.append(soon, time[later]), np.append(survival[0], survival[later])
    else:
        return time, survival
    return np.append(0.0, time), np.append(1.0, survival)
