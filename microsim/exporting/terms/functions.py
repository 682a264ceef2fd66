"""The operators of a workbook's formulas: the model's own, and those that only hazards need.

All are in both Excel 2016 and LibreOffice.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from microsim.model.ir.operators import OPERATORS, Binding, Operator
from microsim.numeric import Numeric


def _if(test: Numeric, then: Numeric, otherwise: Numeric) -> Numeric:
    return np.where(test != test, np.nan, np.where(test != 0, then, otherwise))


def _round(value: Numeric, digits: Numeric) -> Numeric:
    scale = 10.0**digits
    rounded = np.sign(value) * np.floor(np.abs(value) * (scale * (1 + 1e-15)) + 0.5) / scale
    return np.where(np.abs(value) < 1e15, rounded, value)


def _index(cells: Numeric, position: Numeric) -> Numeric:
    """`cells` has a row for each draw, and positions count from 1."""
    position = np.atleast_2d(position)
    within = (position >= 1) & (position < cells.shape[1] + 1)
    found = np.take_along_axis(cells, np.where(within, position - 1, 0).astype(np.intp), axis=1)
    return np.where(within, found, np.nan)


def _match(key: Numeric, edges: Numeric) -> Numeric:
    """The position of the last of the rising `edges` that is not above the key."""
    if len(edges) == 1:
        passed: Numeric = np.searchsorted(edges[0], key, "right")
    else:
        passed = sum(key >= edge[:, None] for edge in edges.T)
    return np.where((passed > 0) & (key == key), passed, np.nan)


def _special(name: str) -> Callable[..., Numeric]:
    return lambda *operands: getattr(scipy.special, name)(*operands)


_SPECIAL = {
    "ndtri": "NORM.S.INV({})",
    "gammaln": "GAMMALN({})",
    "gammainc": "GAMMA.DIST({1},{0},1,TRUE)",
    "gammaincinv": "GAMMA.INV({1},{0},1)",
    "betainc": "BETA.DIST({2},{0},{1},TRUE)",
    "betaincinv": "BETA.INV({2},{0},{1})",
}
_OWN = (
    Operator("if", _if, excel="IF({},{},{})"),
    Operator("negative", np.negative, excel="-{}", words=("-{}", Binding.SIGN)),
    Operator("round", _round, excel="ROUND({},{})"),
    Operator("index", _index, excel="INDEX({},{})"),
    Operator("match", _match, excel="MATCH({},{},1)"),
    *(Operator(name, _special(name), excel=excel) for name, excel in _SPECIAL.items()),
)
_UNBOUNDED = {"/", "**", "exp", "log", "ndtri"}
FUNCTIONS = {own.name: own for own in (*OPERATORS.values(), *_OWN) if own.excel}


def in_excel(operator: Operator, *operands: Numeric) -> Numeric:
    """What Excel gives for arrays of cells, with NaN for an error.

    NumPy would carry on through an infinity, as in min(1 / 0, 5), and takes 0^0 for 1.
    """
    assert operator.function
    found = operator.function(*operands)
    if operator.name == "**":
        found = np.where((operands[0] == 0) & (operands[1] == 0), np.nan, found)
    if operator.name in _UNBOUNDED and np.isinf(found).any():
        return np.where(np.isinf(found) & np.isfinite(operands[0]), np.nan, found)
    return found


def binding(operator: Operator) -> Binding:
    """How tightly its formula holds together."""
    return operator.words[1] if operator.words and "(" not in operator.excel else Binding.WHOLE
