"""The functions that scalar code calls, as Python runs them.

Each takes floats, and gives NaN or an infinity where there is no result, as NumPy does. Any other
name in generated source is that of a universal function of NumPy or of `scipy.special`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from microsim import numeric
from microsim.numeric import Floats


def _quiet(name: str) -> Callable[..., float]:
    """The function of `math`, which is quick, with NumPy's for the cases in which it raises."""
    quick, total = getattr(math, name), getattr(np, name)

    def function(*arguments: float) -> float:
        try:
            return quick(*arguments)  # type: ignore[no-any-return]
        except (ValueError, OverflowError):
            return float(total(*arguments))

    return function


exp, expm1, log, log1p, sqrt, pow = map(_quiet, ("exp", "expm1", "log", "log1p", "sqrt", "pow"))


def power(base: float, exponent: float) -> float:
    """`base` to a power. Like NumPy, it works out a square or a square root as such."""
    if exponent == 0.5:
        return sqrt(base)
    return base * base if exponent == 2 else pow(base, exponent)


def floor(value: float) -> float:
    """The value rounded down, as a float. NaN and the infinities stay as they are."""
    return value // 1.0 if math.isfinite(value) else value


def halfway(low: float, high: float) -> float:
    """`numeric.halfway` for two floats."""
    return float(numeric.halfway(low, high))


def item(table: Floats, row: float) -> float:
    """The table's value in a row. The last row is also numbered -1."""
    return table.item(int(row))


def count_below(edges: Floats, guide: Floats, value: float) -> float:
    """How many of the rising edges are below the value."""
    return float(edges.searchsorted(value, "left"))


def count_up_to(edges: Floats, guide: Floats, value: float) -> float:
    """How many of the rising edges are at or below the value."""
    return float(edges.searchsorted(value, "right"))


def guide_to(edges: Floats) -> Floats:
    """A table that leaves compiled code few of the edges to search.

    It cuts their range into equal cells. It holds the start of the range, the cells in a unit, and
    then how many edges come before each cell and before the end.
    """
    cells, finite = 8 * len(edges) + 1, edges[np.isfinite(edges)]
    start, width = (finite[0], np.ptp(finite)) if finite.size else (0.0, 0.0)
    scale = cells / width if 1e-200 < width < 1e200 else 1.0
    own = np.clip((edges - start) * scale, 0, cells - 1).astype(np.intp)
    return np.concatenate([[start, scale], own.searchsorted(np.arange(cells + 1))])


def named(name: str) -> Any:
    """What a name in generated source stands for."""
    if name in ("inf", "nan"):
        return float(name)
    if name in globals():
        return globals()[name]
    function = getattr(np, name, None) or getattr(scipy.special, name)
    return lambda *arguments: float(function(*arguments))
