"""A cohort known by its published figures, written in the scenario or held in a file."""

from __future__ import annotations

import numpy as np

from microsim.model.checks.cohorts import OTHER_UNIT, size_that_changes, times_beyond_horizon
from microsim.model.compile.cohorts.reading import Reading
from microsim.model.observed import Figures
from microsim.numeric import NON_NEGATIVE, SAME_TIME, Floats
from microsim.scenario.files import TABLE_OPTIONS
from microsim.tables import Table
from microsim.tables.columns import AT_RISK, PERCENT, find_column, risk_column, time_column
from microsim.tables.published import SHARE, backwards, read_shares
from microsim.units import duration

RISK_KEYS = ("at_risk", "arm", "at_risk_sheet")
RISK_COLUMNS = ("time", *AT_RISK, "n.risk", "trisk")
_IF_CLICKED = " If it is clicked off a figure, give `digitised` (--digitised) and `n`."


def stated_figures(reading: Reading) -> tuple[Floats, Figures]:
    """The figures that are typed into the scenario, after their times in model time."""
    spec = reading.spec
    key, other = ("incidence", "survival") if spec.cause else ("survival", "incidence")
    if getattr(spec, other):
        remedy = "Give `incidence` with a `cause`, and `survival` without one."
        raise reading.error(other, f"'{other}' does not fit this endpoint", remedy)
    reading.allow("a cohort with no `file`", key, "n", "intervals", *RISK_KEYS)
    if not (stated := getattr(spec, key)):
        raise reading.error(key, "the cohort has no data", f"Give `{key}` or a `file`.")
    times, shares = np.array(sorted(stated.items())).T
    if not np.all((shares >= 0) & (shares <= 1)):
        raise reading.error(key, f"{key} is not between 0 and 1", "Write 66% as 0.66.")
    if backwards(shares, bool(spec.cause)).any():
        cause = f"{key} {'falls' if spec.cause else 'rises'} with time"
        raise reading.error(key, cause, "Check the figures against the source.")
    limits = np.full((len(times), 2), np.nan)
    for time, pair in (spec.intervals or {}).items():
        if time not in stated:
            raise reading.error("intervals", f"no figure is at {time:g}", "Use the same times.")
        if len(pair) != 2 or not (0 <= pair[0] <= stated[time] <= pair[1] <= 1):
            cause = f"the interval at {time:g} is not two proportions around {stated[time]:g}"
            raise reading.error("intervals", cause, "Write it as in 5: [0.55, 0.75].")
        limits[times == time] = pair
    times = reading.within(times * reading.factor, reading.horizon, "the horizon", key)
    figures = Figures(spec.n, shares, limits[:, 0], limits[:, 1], _risk_table(reading))
    return _finished(reading, times, figures)


def read_figures(reading: Reading, table: Table, time: str, column: str) -> tuple[Floats, Figures]:
    """The figures in a table, as proportions, after their times in model time.

    Those beyond the horizon are left out, with a warning.
    """
    incidence = bool(reading.spec.cause)
    keys = ("file", "time", "where", "column", "n", "digitised", *RISK_KEYS)
    reading.allow("a file of figures at given times", *keys, *TABLE_OPTIONS)
    where = "`where` (--where)"
    times, shares, scale = read_shares(table, time, column, where, incidence, _IF_CLICKED)
    times, order = times * reading.factor, np.argsort(times, kind="stable")

    limits = np.full((2, len(table)), np.nan)
    for side, (name, sign) in enumerate((("lower", 1), ("upper", -1))):
        besides = ("ci", "cl", "limit", "survival", "incidence", *PERCENT)
        if found := find_column(table, name, besides=besides):
            limits[side] = table.numbers(found, SHARE, allow_missing=True) / scale
            wrong = (sign * (limits[side] - shares) > 1e-9) | (limits[side] > 1)
            remedy = f"Give the 95% limits of '{column}', on the same scale."
            table.refuse(found, wrong, "a limit does not enclose its figure", remedy)
    n, at_risk = _sizes(reading, table, times)
    times, shares, limits = times[order], shares[order], limits[:, order]
    reading.check_range(times[-1])
    kept = times * SAME_TIME <= reading.horizon
    horizon = duration(reading.horizon, reading.binder.scenario.time_unit)
    if not kept[times > 0].any():
        raise reading.error("file", f"no time is between 0 and the horizon ({horizon})", OTHER_UNIT)
    reading.warn("file", times_beyond_horizon(int(np.sum(~kept)), horizon))
    figures = Figures(n, shares[kept], limits[0, kept], limits[1, kept], at_risk)
    return _finished(reading, np.minimum(times[kept], reading.horizon), figures)


def stated_size(reading: Reading, table: Table) -> int | None:
    """The cohort's size, from the key `n` or from a column that holds one value."""
    if "n" not in table:
        return reading.spec.n
    sizes = np.unique(table.numbers("n", NON_NEGATIVE, allow_missing=True))
    if len(sizes := sizes[~np.isnan(sizes)]) != 1:
        return reading.spec.n
    if sizes[0] < 1 or sizes[0] % 1 or reading.spec.n not in (None, sizes[0]):
        cause = f"the column 'n' says that the cohort had {sizes[0]:g} patients"
        raise reading.error("n", cause, "Give one whole number, in the column or as `n`.")
    return int(sizes[0])


def _sizes(reading: Reading, table: Table, times: Floats) -> tuple[int | None, dict[float, float]]:
    """The number of patients at the start, if it is known, and those at risk by model time."""
    n, at_risk = stated_size(reading, table), _risk_table(reading)
    if at_risk:
        return n, at_risk
    column = risk_column(table)
    if not column and "n" in table and len(set(table.select(~table.missing("n")).text("n"))) > 1:
        column = "n"
        reading.warn("file", size_that_changes())
    if not column:
        return n, {}
    counts = table.numbers(column, NON_NEGATIVE, allow_missing=True)
    given = ~np.isnan(counts)
    return n, dict(zip(times[given].tolist(), counts[given].tolist(), strict=True))


def _risk_table(reading: Reading) -> dict[float, float]:
    """The numbers at risk that the key `at_risk` gives."""
    spec = reading.spec
    if not isinstance(spec.at_risk, str):
        if spec.arm:
            cause = "it chooses only within a digitised curve or a file of numbers at risk"
            raise reading.error("arm", cause, "Choose rows with `where`, or name the `column`.")
        return {time * reading.factor: count for time, count in (spec.at_risk or {}).items()}
    table = reading.table("at_risk", RISK_COLUMNS)
    time = time_column(table) or "time"
    times = table.numbers(time, NON_NEGATIVE) * reading.factor
    table.refuse(time, np.diff(times, prepend=-1) <= 0, "a time is out of order", "Correct it.")
    column = spec.arm or find_column(table, *AT_RISK, "n")
    if column is None and len(table.header) != 2:
        remedy = "Name it as `arm` (--arm)."
        raise reading.error("at_risk", "it is unclear which column is this cohort's", remedy)
    counts = table.numbers(column or table.header[1], NON_NEGATIVE)
    return dict(zip(times.tolist(), counts.tolist(), strict=True))


def _finished(reading: Reading, times: Floats, figures: Figures) -> tuple[Floats, Figures]:
    """The figures once their numbers at risk are checked, without the curve's fixed start."""
    at_risk = dict(sorted(figures.at_risk.items()))
    n = figures.n or round(at_risk.get(0, 0)) or None
    counts = [n or np.inf, *at_risk.values()]
    if not (
        all(np.diff(counts) <= 0) and NON_NEGATIVE.holds(np.array(list(at_risk.items()))).all()
    ):
        cause = "the numbers at risk rise with time, are negative or exceed n"
        raise reading.error("at_risk", cause, "Check them against the source.")
    if (np.isnan(figures.lower) != np.isnan(figures.upper)).any():
        raise reading.error("file", "an interval has one limit", "Give both lower and upper.")
    # A curve starts at 100% by convention: that is not an observation.
    start = int(times[0] == 0 and figures.shares[0] == (not reading.spec.cause))
    if start == len(times):
        raise reading.error("survival", "the only figure is at time 0", "Give a later one.")
    columns = (column[start:] for column in (figures.shares, figures.lower, figures.upper))
    shares, lower, upper = columns
    return times[start:], Figures(n, shares, lower, upper, at_risk)
