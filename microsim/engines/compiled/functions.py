"""The functions that generated source calls, as numba compiles them."""

from __future__ import annotations

import math
import re
from functools import cache
from typing import Any

import numpy as np
import scipy
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from microsim.numeric import Floats


def power(base: float, exponent: float) -> float:
    """`base` to a power. Like NumPy, it works out a square or a square root as such."""
    if exponent == 0.5:
        return math.sqrt(base)
    return base * base if exponent == 2 else math.pow(base, exponent)


def halfway(low: float, high: float) -> float:
    """`numeric.halfway`: the float that is midway in order between two that are not negative."""
    first, last = np.float64(low).view(np.int64), np.float64(high).view(np.int64)
    return np.int64(first + (last - first) // 2).view(np.float64)


def item(table: Floats, row: float) -> float:
    """The table's value in a row. Any row that it lacks, such as -1, stands for the last."""
    return table[int(row) if 0 <= row < len(table) else len(table) - 1]  # type: ignore[no-any-return]


def count_below(edges: Floats, guide: Floats, value: float) -> int:
    """How many of the rising edges are below the value."""
    return _count(edges, guide, value, False)


def count_up_to(edges: Floats, guide: Floats, value: float) -> int:
    """How many of the rising edges are at or below the value."""
    return _count(edges, guide, value, True)


def _count(edges: Floats, guide: Floats, value: float, inclusive: bool) -> int:
    """Count by bisection, among only those edges that `guide_to` puts in the value's cell."""
    place = (value - guide[0]) * guide[1]
    cell = int(min(place, len(guide) - 4)) if place > 0 else 0
    low, high = int(guide[2 + cell]), int(guide[3 + cell])
    while low < high:
        middle = low + high >> 1
        passed = edges[middle] <= value if inclusive else edges[middle] < value
        low, high = (middle + 1, high) if passed else (low, middle)
    return low


@cache
def named(name: str) -> Any:
    """What a name in generated source stands for."""
    if name in globals():
        return globals()[name]
    if name in ("inf", "nan", "exp", "expm1", "log", "log1p", "sqrt"):
        return getattr(math, name)
    return getattr(np, name, None) or _special(name)


def _special(name: str) -> Any:
    """A function of `scipy.special`, by way of its interface for Cython.

    It is called by a symbol and not by its address, so that the caller can be kept on disk.
    """
    from scipy.special import cython_special

    count, symbol = getattr(scipy.special, name).nin, f"microsim_special_{name}"
    wanted = f"double ({'double, ' * count}int __pyx_skip_dispatch)"
    (exported,) = (
        own
        for own, capsule in cython_special.__pyx_capi__.items()
        if re.fullmatch(rf"(__pyx_fuse(_\d+)+)?{name}", own)
        and scipy.LowLevelCallable(capsule).signature == wanted
    )
    binding.add_symbol(symbol, get_cython_function_address(cython_special.__name__, exported))

    def call(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
        numbers = [*cgutils.unpack_tuple(builder, arguments[0]), ir.IntType(32)(0)]
        kind = ir.FunctionType(ir.DoubleType(), [number.type for number in numbers])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), numbers)

    def special(context: Any, *numbers: Any) -> Any:
        return types.float64(types.StarArgTuple([types.float64] * count)), call

    return intrinsic(special)
