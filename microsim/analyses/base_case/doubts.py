"""What Monte Carlo error leaves in doubt, in the same words for every analysis."""

from __future__ import annotations

from itertools import chain, pairwise

from microsim.model import Model
from microsim.model.sampling import SOBOL
from microsim.outcomes.decision import Decision
from microsim.report.numbers import money
from microsim.report.prose import series

_MOST_NAMED = 4


def more_patients(model: Model) -> str:
    """What to run more of. Where patients interact, more patients would be more demand."""
    return "replications" if model.arms[0].interacts else "patients"


def threshold(model: Model) -> str:
    """Such as "a threshold of EUR 40,000 per QALY". The model must have one."""
    assert model.threshold is not None
    return f"a threshold of {money(model.threshold, model.scenario.currency)} {model.effect.each}"


def choice(decision: Decision, measure: str = "net benefit") -> str:
    """A clause that names the best strategy, or those that tie, and admits to any doubt."""
    best = decision.ranking[0]
    winner = f"{series(sorted([best, *decision.ties]))} share" if decision.ties else f"{best} has"
    doubt = ", though its lead is within Monte Carlo error" if decision.rivals else ""
    return f"{winner} the highest {measure}{doubt}"


def cautions(decision: Decision, more: str | None = None, frontier: bool = True) -> list[str]:
    """The conclusions in doubt, and then the remedy, which is to run `more` of something.

    `frontier` includes dominance and the ICERs, and not only the best strategy.
    """
    subjects, differences = [], [decision.leads[name] for name in decision.rivals]
    if frontier:
        effect = decision.model.effect
        steps = [
            f"The difference in {what} between {name} and {cheaper}"
            for cheaper, name in pairwise(decision.efficient)
            if name in decision.doubts
            for what, step in zip((effect.name, "cost"), decision.steps(name, cheaper), strict=True)
            if step.in_doubt
        ]
        if len(steps) > _MOST_NAMED:
            names = series(name for name in decision.efficient if name in decision.doubts)
            steps = [
                f"For each of {names}, the difference in cost or {effect.name} from its comparator"
            ]
        subjects += steps
        if beaten := [name for name in decision.doubts if name not in decision.efficient]:
            verb = "is" if len(beaten) == 1 else "are"
            subjects.append(f"The margin by which {series(beaten)} {verb} dominated")
        differences += chain(*decision.doubts.values())
    if decision.rivals:
        best, rivals = decision.ranking[0], series(decision.rivals)
        subjects.append(f"The difference in net benefit between {best} and {rivals}")
    if not subjects:
        return []
    remedy = f"Run more {more or more_patients(decision.model)}."
    if any(difference.unseen > difference.sampling for difference in differences):
        remedy = (
            f"The standard errors leave out events too rare to show in {decision.patients:,.0f} "
            f"patients, and those could matter here. {remedy}"
        )
    elif decision.model.sampling != SOBOL and not decision.model.arms[0].interacts:
        remedy += " `--sampling sobol` may also reduce the error."
    sentences = [f"{subject} is within Monte Carlo error." for subject in subjects]
    return [*sentences[:-1], f"{sentences[-1]} {remedy}"]
