"""What Monte Carlo error or rare events leave in doubt, in the same words for every analysis."""

from __future__ import annotations

from itertools import chain, pairwise

import pandas as pd

from microsim.model import Model
from microsim.model.ir.streams import SOBOL
from microsim.outcomes.decision import Decision, Difference
from microsim.report.numbers import money
from microsim.report.prose import series

_MOST_NAMED, _MOST_SENTENCES = 4, 2
IN_DOUBT = "Monte Carlo error, or an event too rare to have been simulated, could change"
"""What "in doubt" means. Only the first of its two causes is called "within Monte Carlo error"."""


def explained(caption: str, cells: pd.DataFrame) -> str:
    """Return a table's caption, with the meaning of "in doubt" if any of its cells says that."""
    if not any("in doubt" in str(cell) for cell in cells.to_numpy().flat):
        return caption
    return f"{caption.rstrip('.')}. In doubt means that {IN_DOUBT} that result"


def more_patients(model: Model) -> str:
    """Return "patients" or "replications", whichever a user must add to cut Monte Carlo error.

    Where patients interact, more patients would be more demand, and so another model.
    """
    return "replications" if model.common.interacts else "patients"


def threshold(model: Model) -> str:
    """Return a phrase such as "a threshold of EUR 40,000 per QALY". The model must have one."""
    assert model.threshold is not None
    return f"a threshold of {money(model.threshold, model.scenario.currency)} {model.effect.each}"


def choice(decision: Decision, measure: str = "net benefit") -> str:
    """Return a clause that names the best strategy, or those that tie, and admits to any doubt."""
    best = decision.ranking[0]
    winner = f"{series(sorted([best, *decision.ties]))} share" if decision.ties else f"{best} has"
    doubt = ", though its lead is within Monte Carlo error" if decision.rivals else ""
    if doubt and all(decision.leads[name].only_unseen for name in decision.rivals):
        doubt = ", though an event too rare to have been simulated could overturn its lead"
    return f"{winner} the highest {measure}{doubt}"


def cautions(decision: Decision, more: str | None = None, frontier: bool = True) -> list[str]:
    """Return a sentence on each conclusion that is in doubt. The last also gives the remedy.

    `more` names what to run more of, by default `more_patients`. With `frontier`, doubts about
    dominance and the ICERs are included, and not only those about the best strategy.
    """
    noisy, unseen = (_subjects(decision, frontier, only_unseen) for only_unseen in (False, True))
    if not (noisy or unseen):
        return []
    differences = [decision.leads[name] for name in decision.rivals]
    differences += chain(*decision.doubts.values()) if frontier else ()
    rare = _rare(decision)
    remedy = f"Run more {more or more_patients(decision.model)}."
    if any(difference.unseen > difference.sampling for difference in differences) and not unseen:
        remedy = (
            f"The standard errors leave out events {rare}, and those could matter here. {remedy}"
        )
    elif not unseen and decision.model.sampling != SOBOL and not decision.model.common.interacts:
        remedy += " Sobol sampling (--sampling sobol) may also reduce the error."
    *first, last = _in_doubt(decision, frontier)
    return [*first, f"{last} {remedy}"]


def decisive(decision: Decision) -> list[str]:
    """Return at most two sentences, with no remedy, on the doubts that could change the answer.

    They are about the best strategy or, with no threshold to choose by, about the frontier.
    """
    sentences = _in_doubt(decision, frontier=not decision.ranking)
    if len(sentences) <= _MOST_SENTENCES:
        return sentences
    efficient = [name for name in decision.efficient if name in decision.doubts]
    beaten = len(decision.doubts) - len(efficient)
    parts = [f"the status or ICER of {series(efficient, _MOST_NAMED)}"] * bool(efficient)
    parts += [f"the status of {beaten:,} of the dominated strategies"] * bool(beaten)
    return [f"{IN_DOUBT} {', and '.join(parts)}."]


def _in_doubt(decision: Decision, frontier: bool) -> list[str]:
    """Return a sentence for each of the `_subjects`, which says why it is in doubt."""
    noisy, unseen = (_subjects(decision, frontier, only_unseen) for only_unseen in (False, True))
    return [f"{subject} is within Monte Carlo error." for subject in noisy] + [
        f"{subject} is larger than its standard error can explain, but an event {_rare(decision)} "
        "could still outweigh it."
        for subject in unseen
    ]


def _rare(decision: Decision) -> str:
    return f"too rare to show in {decision.patients:,.0f} patients"


def _subjects(decision: Decision, frontier: bool, only_unseen: bool) -> list[str]:
    """Return a noun phrase for each difference that is in doubt for one of the two reasons.

    With `only_unseen`, the reason is that an event too rare to have been simulated could outweigh
    it. Otherwise the reason is its standard error.
    """

    def applies(*differences: Difference) -> bool:
        doubtful = [difference for difference in differences if difference.in_doubt]
        return bool(doubtful) and all(d.only_unseen for d in doubtful) == only_unseen

    subjects = []
    if frontier:
        effect = decision.model.effect
        steps = [
            (what, name, cheaper)
            for cheaper, name in pairwise(decision.efficient)
            for what, step in zip((effect.name, "cost"), decision.steps(name, cheaper), strict=True)
            if applies(step)
        ]
        subjects = [f"The difference in {what} between {a} and {b}" for what, a, b in steps]
        if len(steps) > _MOST_NAMED:
            names = series(dict.fromkeys(name for _, name, _ in steps))
            subjects = [
                f"For each of {names}, the difference in cost or {effect.name} from its comparator"
            ]
        if narrow := [n for n in decision.efficient if applies(*decision.against_mix(n))]:
            verb = "is" if len(narrow) == 1 else "are"
            subjects.append(f"The margin by which {series(narrow)} {verb} on the frontier")
        doubts = decision.doubts
        if beaten := [n for n in doubts if n not in decision.efficient and applies(*doubts[n])]:
            verb = "is" if len(beaten) == 1 else "are"
            subjects.append(f"The margin by which {series(beaten)} {verb} dominated")
    if rivals := [name for name in decision.rivals if applies(decision.leads[name])]:
        best = decision.ranking[0]
        subjects.append(f"The difference in net benefit between {best} and {series(rivals)}")
    return subjects
