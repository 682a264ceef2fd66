"""What `check` says that it understood, so that a user can see the slips that no rule foresaw."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from microsim.analyses.check.imported_fits import implied_by_fits
from microsim.engines.block import Block
from microsim.engines.patients import Columns
from microsim.errors import Problem, listing
from microsim.model import Model
from microsim.model.checks.catalogue import placed
from microsim.model.checks.results import MOST_WHO_REACH, more_qalys_than_years, outlives_age
from microsim.model.ir.arm import Arm
from microsim.numeric import SAME_TIME, Floats
from microsim.outcomes import time_grid
from microsim.outcomes.ledger import Account
from microsim.outcomes.summary import ArmSummary
from microsim.outcomes.valuation import TOTALS
from microsim.runs.plan import Plan
from microsim.runs.tally import Tally
from microsim.scenario.files import TableUse

_PATIENTS = 2000
_MOST_STRATEGIES = 8
_MOST_LABELS = 5
_MOST_COLUMNS = 12
# Either of these explains more QALYs than life-years, and names the place better.
_SAID_ALREADY = ("utility-above-one", "negative-disutility")


def with_what_was_understood(model: Model, plan: Plan, tally: Tally) -> Model:
    """Return the model with a summary of its files, patients and lives, and any warnings on those.

    The tally must come from a run with no discounting.
    """
    shown, block = model.arms[:_MOST_STRATEGIES], Block(plan.seed, _PATIENTS, 1, range(_PATIENTS))
    patients = {arm.name: block.draw(arm).values for arm in shown}
    lines = [_file(use) for use in model.files.table_uses()]
    lines += implied_by_fits(model, patients)
    means = {arm.name: _means(arm, patients[arm.name]) for arm in shown if arm.attributes}
    if len(set(means.values())) == 1:
        lines.append(f"Attributes' means: {means[shown[0].name]}")
    else:
        lines += [f"Attributes' means in {name}: {own}" for name, own in means.items()]
    if not model.horizon:
        return replace(model, understood=tuple(lines))

    results = dict(zip(model.strategies, tally.arms, strict=True))
    found = _too_well(model, results) + _too_old(model, results, patients)
    return replace(model, understood=(*lines, *_lives(model, results))).with_warnings(found)


def _lives(model: Model, results: dict[str, ArmSummary]) -> list[str]:
    """Write what became of each strategy's patients, unless so few would mislead."""
    if model.scenario.resources:
        return ["Life-years and costs depend on the queues, so only a full run can give them."]
    arm, count = model.common, next(iter(results.values())).patients
    until = "" if arm.end_age is None else f" up to age {arm.end_age:g}"
    lines = [f"  {name}: {_life(result, arm)}" for name, result in results.items()]
    if len(lines) > _MOST_STRATEGIES:
        lines[_MOST_STRATEGIES:] = [f"  and {len(lines) - _MOST_STRATEGIES} more"]
    return [f"Roughly, from {count:,.0f} simulated patients{until}, with no discounting:", *lines]


def _means(arm: Arm, patients: Columns) -> str:
    return "; ".join(f"{n} {_mean(patients[n], arm.labels.get(n))}" for n in sorted(arm.attributes))


def _file(use: TableUse) -> str:
    """Write how many rows a file has, and which of its columns were read."""
    parts = [f"File {use.name}: {use.rows:,} row{'s' * (use.rows != 1)}"]
    for verb, columns in (("reads", use.used), ("ignores", use.unused)):
        parts += [f"{verb} {listing(columns, _MOST_COLUMNS)}"] if columns else []
    return "; ".join(parts)


def _mean(values: Floats, labels: tuple[str, ...] | None) -> str:
    """Write an attribute's mean, or the share of each label if it has labels."""
    if labels is None:
        mean = np.mean(values)
        return f"{mean:.3g}" if abs(mean) < 999.5 else f"{mean:,.0f}"
    shares = np.bincount(values.astype(np.intp), minlength=len(labels)) / len(values)
    each = (f"{label} {share:.0%}" for label, share in zip(labels, shares, strict=True))
    return listing(each, _MOST_LABELS)


def _life(result: ArmSummary, arm: Arm) -> str:
    """Write a strategy's life expectancy, and its QALYs and cost for each year lived."""
    years, qalys, cost = _totals(result, arm)
    if not years:
        return "no time alive"
    alive = _survival(result)[-1] if arm.end_age is None else 0
    left = f" ({alive:.0%} alive at the horizon)" if alive >= 0.005 else ""
    health = f"{qalys:.3g} QALYs" if qalys > 1.005 * years else f"mean utility {qalys / years:.2f}"
    return f"{years:.3g} life-years{left}, {health}, cost {cost / years:,.0f} a year"


def _totals(result: ArmSummary, arm: Arm) -> list[float]:
    """Return a patient's mean life-years, QALYs and cost.

    Every process divides up the same years and QALYs, so only the first one's are added.
    """
    parts = result.of(Account).items()
    wanted = [(measure, None if measure == "cost" else arm.processes[0].name) for measure in TOTALS]
    return [
        float(sum(part.estimate[0] for key, part in parts if (key.measure, key.process) == one))
        for one in wanted
    ]


def _survival(result: ArmSummary) -> Floats:
    return np.asarray(result.sums["survival"].estimate[0])


def _too_well(model: Model, results: dict[str, ArmSummary]) -> list[Problem]:
    """Warn of the first strategy whose patients gain more QALYs than life-years.

    A decision tree is spared, since a leaf may hold the QALYs of a lifetime.
    """
    said = (*model.warnings, *model.acknowledged)
    has_tree = any(path[:1] == ("tree",) for path in model.origins.lines)
    if has_tree or any(warning.code in _SAID_ALREADY for warning in said):
        return []
    for name, result in results.items():
        years, qalys, _ = _totals(result, model.common)
        if found := more_qalys_than_years(name, qalys, years):
            return placed(found, model.origins.place(("processes",)))
    return []


def _too_old(
    model: Model, results: dict[str, ArmSummary], patients: dict[str, Columns]
) -> list[Problem]:
    """Warn of the first strategy under which many patients reach a great age.

    At any time, the share alive less the share who would still be younger is a lower bound on the
    share who have reached that age. Those who start older are not counted.
    """
    for name, age in product(patients, MOST_WHO_REACH):
        if "age" in (arm := model.arm(name)).attributes and "age" not in arm.labels:
            years = time_grid(arm).times / arm.per_year
            to_go = np.sort(age * SAME_TIME - patients[name]["age"])
            old_enough = to_go.searchsorted(years) / len(to_go)
            reached = np.max(
                _survival(results[name]) - (1 - old_enough), initial=0, where=years > 0
            )
            if found := outlives_age(name, age, reached - np.mean(to_go < 0)):
                return placed(found, model.origins.place(("horizon",)))
    return []
