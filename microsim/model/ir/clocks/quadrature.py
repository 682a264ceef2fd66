"""Adaptive integration of many functions at once, each over an interval of its own.

A panel is sampled at the five Gauss-Lobatto nodes, which integrate degree 7 exactly. The outer two
are moved a hair inwards, so that a jump or a pole at an end is never sampled. A panel is accepted
when the highest Legendre term of the quartic through the samples is negligible. Each row's panels
depend on that row alone, so results do not depend on how patients are grouped.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.polynomial import legendre, polynomial

from microsim.numeric import Floats, Indices

Selection: TypeAlias = Indices | slice
Integrand: TypeAlias = Callable[[Selection, Floats], Floats]
"""A function that takes some rows, and points with a column for each, and gives the values
there."""

NODES = np.array([1e-5, 0.5 - (3 / 28) ** 0.5, 0.5, 0.5 + (3 / 28) ** 0.5, 1 - 1e-5])
_LEGENDRE = np.linalg.inv(legendre.legvander(2 * NODES - 1, 4))
MEAN_AND_ERROR = _LEGENDRE[[0, 4]]
GAUSS_NODES = 0.5 + np.array([-1, 0, 1]) * 0.15**0.5
GAUSS_MEAN = np.array([[5, 8, 5]]) / 18
GENTLE = 0.6
"""Up to this discount rate x time, three points integrate a discounted quadratic to 1e-5."""
POWERS = np.linalg.inv(polynomial.polyvander(NODES, 4))
TOLERANCE = 1e-4
"""The largest that a panel's highest term may be, relative to the row's integral."""
TOLERANCE_UNTIL = 1e-5
"""This is stricter, because the quartic must be right inside a panel and not only on the whole."""
PARTS = 4
DEEPEST = 26
NARROWEST = float(PARTS) ** -DEEPEST
_SAMPLES_AT_ONCE = 15_000
"""So few samples are taken at once that they stay in the processor's cache."""


def integrate(function: Integrand, start: Floats, end: Floats) -> Floats:
    """Each row's integral from `start` to `end`. NaN where it does not converge."""
    width = end - start
    total, error = _panels(function, None, start, width)
    owners = np.flatnonzero(error > TOLERANCE * np.abs(total))
    count = len(owners)
    slots, start, width = np.arange(count), start[owners], width[owners]
    found, size = np.zeros(count), np.zeros(count)
    for _ in range(DEEPEST):
        if not slots.size:
            break
        width = width / PARTS
        start = (start[:, None] + width[:, None] * np.arange(PARTS)).ravel()
        slots, width = slots.repeat(PARTS), width.repeat(PARTS)
        amount, error = _panels(function, owners[slots], start, width)
        scale = size + np.bincount(slots, np.abs(amount), count)
        rough = (error > TOLERANCE * scale[slots]) & np.isfinite(error)
        amount[rough] = 0.0
        found += np.bincount(slots, amount, count)
        size += np.bincount(slots, np.abs(amount), count)
        slots, start, width = slots[rough], start[rough], width[rough]
    found[slots] = np.nan
    total[owners] = found
    return np.asarray(total)


def integrate_gentle(function: Integrand, start: Floats, end: Floats) -> Floats:
    """Each row's integral by the three-point Gauss rule, for a function close to a quintic."""
    return np.asarray(_sums(function, None, start, end - start, GAUSS_NODES, GAUSS_MEAN)[0])


def _panels(function: Integrand, rows: Indices | None, start: Floats, width: Floats) -> Floats:
    """The integral over each panel, and the size of its highest term."""
    result = _sums(function, rows, start, width, NODES, MEAN_AND_ERROR)
    np.abs(result[1], out=result[1])
    return result


def _sums(
    function: Integrand,
    rows: Indices | None,
    start: Floats,
    width: Floats,
    nodes: Floats,
    weights: Floats,
) -> Floats:
    """For each row of `weights` and each panel, the weighted sum of its samples times its width."""
    result, size = np.empty((len(weights), len(start))), _SAMPLES_AT_ONCE // len(nodes)
    for first in range(0, len(start), size):
        part = slice(first, first + size)
        points = nodes[:, None] * width[part]
        points += start[part]
        values = function(part if rows is None else rows[part], points)
        np.einsum("kj,jn->kn", weights, values, out=result[:, part])
    result *= width
    return result


def integrate_until(function: Integrand, length: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Integrate a function that is never negative from 0 to `length`, or until `target` is met.

    Gives the point at which it was met (infinity if it was not), and otherwise the integral.
    """
    count = len(length)
    met, total = np.full(count, np.inf), np.zeros(count)
    rows, at, scale = np.arange(count), np.zeros(count), np.zeros(count)
    width = np.minimum(length, 2 * target + 1e-9)
    narrowest = width * NARROWEST
    while rows.size:
        values = function(rows, at + NODES[:, None] * width)
        amount, error = np.einsum("kj,jn->kn", MEAN_AND_ERROR, values) * width
        done = total[rows]
        # The middle sample gives the scale, because one beside a pole would inflate it.
        scale = np.maximum(scale, np.minimum(done + values[2] * width, target))
        room = TOLERANCE_UNTIL * scale / np.abs(error)
        good = ~(room < 1) | (width <= narrowest + 1e-13 * at)
        arrived = good & (amount > 0) & (done + amount >= target)
        if (some := arrived.nonzero()[0]).size:
            wanted = (target - done)[some]
            share = _share(values[:, some], wanted / width[some], wanted / amount[some])
            met[rows[some]] = at[some] + share * width[some]
        total[rows] = np.where(good, done + amount, done)
        going = (~arrived & ~(good & (width >= length - at))).nonzero()[0]
        if not going.size:
            break
        at = at + good * width
        change = np.fmax(np.fmin(0.8 * room**0.25, 6.0), np.where(good, 1.0, 0.1))
        width = np.minimum(width * change, length - at)
        if len(going) < len(rows):
            rows, at, width, scale, length, target, narrowest = (
                column[going] for column in (rows, at, width, scale, length, target, narrowest)
            )
    return met, total


def _share(values: Floats, wanted: Floats, guess: Floats) -> Floats:
    """The x from 0 to 1 at which the integral of the quartic through `values` is `wanted`.

    Newton's method, which is kept inside a bracket and stops for each row on its own.
    """
    c = np.einsum("kj,jn->kn", POWERS, values)
    d = c / np.arange(1, 6)[:, None]
    x, low, high = guess, np.zeros(len(guess)), np.ones(len(guess))
    for _ in range(60):
        excess = x * (d[0] + x * (d[1] + x * (d[2] + x * (d[3] + x * d[4])))) - wanted
        if not (unsettled := np.abs(excess) > 1e-11 * wanted).any():
            break
        low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
        step = x - excess / (c[0] + x * (c[1] + x * (c[2] + x * (c[3] + x * c[4]))))
        x = np.where(unsettled, np.where((low < step) & (step < high), step, (low + high) / 2), x)
    return x
