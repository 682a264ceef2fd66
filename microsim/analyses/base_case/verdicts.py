"""The sentences of an answer that say what is efficient, and how far patients were followed."""

from __future__ import annotations

import pandas as pd

from microsim.analyses.base_case.tables import RunTables
from microsim.model import Model
from microsim.outcomes.decision import Decision
from microsim.report.numbers import added_money, increment, money
from microsim.report.prose import series
from microsim.units import duration

_MOST_DESCRIBED = 3
_MANY_ALIVE = 0.05
"""The share of patients from which those who outlive the horizon are mentioned."""


def frontier(model: Model, steps: pd.DataFrame) -> list[str]:
    """Return sentences that sum up a long frontier by the ICER of each step.

    `steps` holds the frontier's rows of the incremental analysis, without the cheapest.
    """
    currency, count = model.scenario.currency, len(model.compared)
    prices = [f"{money(row.icer, currency)} for {row.strategy}" for row in steps.itertuples()]
    which = (
        f"{len(steps) + 1} of the {count:,}" if len(steps) + 1 < count else f"any of the {count}"
    )
    return [
        f"Depending on what health is worth, {which} strategies could be the best value for money.",
        f"The cheapest is {steps['comparator'].iloc[0]}.",
        f"Each of the others gives more health than the one before it, at a cost "
        f"{model.effect.each} of {series(prices)}.",
    ]


def dominance(decision: Decision) -> list[str]:
    """Return sentences on what the only strategy on the frontier saves and gains over the others.

    Of many others only the closest is described, by net benefit or else by cost.
    """
    best = decision.efficient[0]
    others = [name for name in decision.ranking or decision.statuses if name != best]
    if len(others) <= _MOST_DESCRIBED:
        return [_against(decision, best, other) for other in others]
    sure = [name for name in others[1:] if _surely_dominates(decision, best, name)]
    return [
        _against(decision, best, others[0]),
        *[f"{best} dominates {series(sure)}."] * bool(sure),
    ]


def _surely_dominates(decision: Decision, best: str, other: str) -> bool:
    """Return whether the two differ, with neither cost nor health in doubt."""
    steps = decision.steps(best, other)
    return not any(step.in_doubt for step in steps) and not all(step.is_tie for step in steps)


def _against(decision: Decision, best: str, other: str) -> str:
    """Return a sentence on what `best` gains and saves over `other`, and whether it dominates."""
    effect, (health, cost) = decision.model.effect, decision.steps(best, other)
    gains = f"{'gains' if effect.sign > 0 else 'averts'} {increment(health.mean)} {effect.name}"
    saves = f"saves {added_money(-cost.mean, decision.model.scenario.currency)}"
    parts = [(effect.name, health, gains), ("cost", cost, saves)]
    same = series(name for name, step, _ in parts if abs(step.mean) <= step.rounding)
    does = series(text for _, step, text in parts if abs(step.mean) > step.rounding)
    does = (
        f"{does} per patient" + f" for the same {same}" * bool(same)
        if does
        else f"has the same {same}"
    )
    if _surely_dominates(decision, best, other):
        return f"{best} dominates {other}: it {does}."
    if not (unsure := [name for name, step, _ in parts if step.in_doubt]):
        return f"Compared with {other}, {best} {does}."
    doubt = f"Monte Carlo error in {series(unsure)} leaves in doubt whether it dominates"
    if all(step.only_unseen or step.se == 0 for step in (health, cost) if step.in_doubt):
        doubt = "an event too rare to have been simulated could keep it from dominating"
    return f"Compared with {other}, {best} {does} in this run, but {doubt}."


def follow_up(run: RunTables, with_horizon: bool) -> list[str]:
    """Return a sentence on the share who are alive at the horizon, if that is large.

    With `with_horizon` it also says how long patients are followed, even if few are left.
    """
    model, age = run.model, run.model.common.end_age
    if not model.horizon:
        return []
    span = (
        f"for {duration(model.horizon, model.scenario.time_unit)}"
        if age is None
        else f"to age {age:g}"
    )
    alive = _alive_at_horizon(run)
    if not alive.max() >= _MANY_ALIVE:
        return [f"Patients are followed {span}."] * with_horizon
    shares = list(dict.fromkeys(map(_percent, (alive.min(), alive.max()))))
    who = (
        f"{' to '.join(shares)} are still alive{', depending on the strategy' * (len(shares) > 1)}"
    )
    return [f"Patients are followed {span}, when {who}." if with_horizon else f"By then, {who}."]


def _percent(share: float) -> str:
    """Format a share as a whole percentage, with more digits if it is near 0 or 100%."""
    return f"{share:.0%}" if 0.01 < share < 0.99 or share in (0, 1) else f"{100 * share:.4g}%"


def _alive_at_horizon(run: RunTables) -> pd.Series:
    """Return the share alive at the horizon under each compared strategy.

    It is empty if nobody can die, or if the horizon is an age and some patients start dead.
    """
    arms, compared = run.model.arms, list(run.model.compared or run.model.strategies)
    deaths = {(p.name, s.name) for p in arms[0].processes for s in p.states if s.death}
    if deaths and arms[0].end_age is None:
        return run.survival.groupby("strategy")["survival"].last()[compared]
    starts = (p.states[i] for arm in arms for p in arm.processes for i in p.start.targets)
    if not deaths or any(state.death for state in starts):
        return pd.Series(dtype=float)
    # The survival curve runs on past each patient's own horizon, but the counts of events do not.
    counts = run.event_counts
    fatal = [
        transition in deaths for transition in zip(counts["process"], counts["to"], strict=True)
    ]
    return 1 - (counts["per_patient"] * fatal).groupby(counts["strategy"]).sum()[compared]
