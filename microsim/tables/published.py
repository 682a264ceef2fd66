"""Read a published table of survival, or of cumulative incidence, at given times."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from microsim.numeric import NON_NEGATIVE, Domain, Floats
from microsim.tables.columns import PERCENT, words
from microsim.tables.table import Table

SHARE = Domain("a proportion or a percentage", 0.0, 100.0)


def read_shares(
    table: Table, time: str, column: str, where: str, incidence: bool = False, hint: str = ""
) -> tuple[Floats, Floats, int]:
    """Give the times and the proportions in the file's order, and the column's scale, 1 or 100.

    A time may not be repeated, survival may not rise, and an `incidence` may not fall. `where` is
    how the user chooses rows, and `hint` is added to each remedy.
    """
    times, shares = table.numbers(time, NON_NEGATIVE), table.numbers(column, SHARE)
    order = np.argsort(times, kind="stable")
    rank = np.argsort(order)
    remedy = f"Keep one row a time, or choose rows with {where}.{hint}"
    table.refuse(time, (np.diff(times[order], prepend=-1) == 0)[rank], "a time comes twice", remedy)
    # Only an incidence can be a percentage and yet stay below 1 throughout.
    headed = "%" in "".join([column, *table.text(column)]) or set(words(column)) & set(PERCENT)
    scale = 100 if shares.max() > 1.5 or (incidence and headed) else 1
    shares = shares / scale
    table.refuse(column, shares > 1, "a proportion is above 1", f"Correct it.{hint}")
    cause = "incidence falls with time" if incidence else "survival rises with time"
    remedy = f"Check it against the source.{hint}"
    table.refuse(column, backwards(shares[order], incidence)[rank], cause, remedy)
    return times, shares, scale


def backwards(shares: Floats, incidence: bool) -> NDArray[np.bool_]:
    """Among proportions in order of time, mark each rise in survival or fall in `incidence`."""
    return np.diff(shares, prepend=shares[0]) * (-1 if incidence else 1) > 1e-12
