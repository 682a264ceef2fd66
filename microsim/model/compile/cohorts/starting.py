"""What is known of a cohort's patients at the start: a published baseline, or each one's values."""

from __future__ import annotations

from microsim.errors import listing, suggest
from microsim.model.compile.cohorts.reading import Reading
from microsim.model.compile.names import ScenarioNames
from microsim.model.ir.branching import ROUNDED_SUM
from microsim.model.ir.expressions import Expression
from microsim.model.observed import BaselineFigure
from microsim.numeric import Floats
from microsim.tables import Table
from microsim.tables.cells import is_number


def read_baseline(reading: Reading) -> tuple[BaselineFigure, ...]:
    """Each figure of `baseline`, as the mean of something that is known at the start."""
    targets = []
    for key, value in (reading.spec.baseline or {}).items():
        labels = reading.labels().get(key)
        if labels and not isinstance(value, dict):
            remedy = f"Give their shares, as in {key}: {{{labels[0]}: 0.4}}."
            raise reading.error("baseline", f"'{key}' has categories, and so no mean", remedy)
        category = ScenarioNames(reading.binder, (), None).category(key)
        if (source := category[0] if category else reading.at_start(key, "baseline")) is None:
            continue
        stated = value if isinstance(value, dict) else {"mean": value}
        if labels or all(is_number(name) for name in stated):
            targets += _shares(reading, key, source, labels, stated)
        else:
            targets += _moments(reading, key, source, stated)
    return tuple(targets)


def _shares(
    reading: Reading,
    key: str,
    source: Expression,
    labels: tuple[str, ...] | None,
    shares: dict[str, float],
) -> list[BaselineFigure]:
    for name in shares:
        if labels and name not in labels:
            cause = f"'{key}' has no value '{name}' in the model"
            raise reading.error("baseline", cause, suggest(name, labels))
    total, whole = sum(shares.values()), bool(labels) and len(shares) == len(labels or ())
    if (
        min(shares.values(), default=-1) < 0
        or total > 1 + ROUNDED_SUM
        or whole > total + ROUNDED_SUM
    ):
        cause = f"the shares of '{key}' add up to {total:g}, or one is negative"
        raise reading.error("baseline", cause, "Write 66% as 0.66, and check them.")
    scale = total if whole or total > 1 - 1e-9 else 1
    codes = [labels.index(name) if labels else float(name) for name in shares]
    levels = [source.apply("==", code) for code in codes]
    return [
        BaselineFigure(f"the share with {key} {name}", level, share / scale)
        for (name, share), level in zip(shares.items(), levels, strict=True)
    ]


def _moments(
    reading: Reading, key: str, source: Expression, stated: dict[str, float]
) -> list[BaselineFigure]:
    mean, sd, median = (stated.get(name) for name in ("mean", "sd", "median"))
    if set(stated) - {"mean", "sd", "median"} or (sd is not None and (mean is None or sd <= 0)):
        remedy = "Give a mean, a mean and an sd above 0, a median, or the share of each value."
        raise reading.error("baseline", f"'{key}' has {listing(stated)}", remedy)
    targets, alone = [], key in reading.binder.scenario.population and len(stated) == 1
    if mean is not None:
        targets.append(BaselineFigure(f"the mean of {key}", source, mean, key if alone else None))
        if sd is not None:
            gap = source - mean
            targets.append(BaselineFigure(f"the variance of {key}", gap * gap, sd**2))
    if median is not None:
        # Ties count a half on each side, as they must where values are whole numbers.
        below = (source.apply("<", median) + source.apply("<=", median)) * 0.5
        targets.append(BaselineFigure(f"the share with {key} below {median:g}", below, 0.5))
    return targets


def read_covariates(reading: Reading, table: Table, used: list[str]) -> dict[str, Floats]:
    """For each attribute or process, every row's starting value as the model holds it.

    The `used` columns are already taken, and so are never covariates.
    """
    stated, scenario = reading.spec.covariates, reading.binder.scenario
    if not stated:
        return {}
    if reading.spec.baseline:
        cause = "the patients' own values leave nothing for a published baseline to settle"
        raise reading.error("baseline", cause, "Give `covariates` or `baseline`, but not both.")
    known = [*scenario.population, *scenario.processes]
    if stated == "all":
        stated = [name for name in known if name in table and name not in used]
        if not stated:
            cause = f"no column is named as an attribute or a process ({listing(known)})"
            raise reading.error("covariates", cause, "Pair them, as in age: AGE_YEARS.")
    names = [stated] if isinstance(stated, str) else stated
    columns = names if isinstance(names, dict) else {name: name for name in names}
    for name in columns:
        if name not in known:
            remedy = f"{suggest(name, known)} A value that differs by patient goes in `population`."
            raise reading.error("covariates", f"'{name}' is not an attribute or a process", remedy)
    return {name: reading.values(table, name, column) for name, column in columns.items()}
