"""In words, what a scenario counts or asks besides life-years, QALYs and costs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from microsim.analyses.specification.formulas import Formulas, figure, quoted
from microsim.analyses.specification.hazards import hazard, rate
from microsim.analyses.specification.processes import Statement, destination
from microsim.model.labels import strategy_label
from microsim.report.prose import series
from microsim.scenario import schema
from microsim.scenario.schema.research import Binomial, Normal, Poisson, ProposedStudy, Trial

_MOMENTS = {
    "per_year": "as a yearly rate while alive",
    "at_death": "just after a death before the horizon",
    "at_end": "at death or else at the horizon",
}
_DEATHS = {
    "exact": "A death is recorded at its own time.",
    "next_visit": "A death is recorded at the next visit.",
    "unrecorded": "A death is not recorded.",
}


def outcomes(say: Formulas) -> Iterator[Statement]:
    """Yield a statement for each outcome and measure, and for the population's size."""
    scenario = say.model.scenario
    for name, spec in scenario.outcomes.items():
        stated = {moment: getattr(spec, key) for key, moment in _MOMENTS.items()}
        parts = [f"{moment}: {rate(say, x)}" for moment, x in stated.items() if x is not None]
        is_judged = "better" in spec.model_fields_set or name == scenario.effect
        better = f", and {spec.better} is better" * is_judged
        text = f"It counts, {'; and '.join(parts)}. It is {how_discounted(spec)}{better}."
        yield Statement(spec.label or name, say.glossed(text), ("outcomes", name))
    for name, measure in scenario.measures.items():
        text = say.glossed(_measure(say, measure))
        yield Statement(measure.label or name, text, ("measures", name))
    if size := scenario.population_size:
        text = f"The yearly totals are for {say(size)} people at the start."
        yield Statement("Population size", say.glossed(text), ("population_size",))


def how_discounted(outcome: schema.Outcome) -> str:
    """Return how an outcome is discounted, as a phrase such as "not discounted"."""
    phrases = {None: "not discounted", "costs": "discounted as costs are"}
    return phrases.get(outcome.discount, "discounted at the rate for health")


def _measure(say: Formulas, spec: schema.Measure) -> str:
    who = "the living" + ("" if spec.among is None else f" for whom {say(spec.among)}")
    if spec.mean is not None:
        text = f"Among {who}, the mean of: {say(spec.mean)}."
    else:
        each = f"as a share of those to {_states(spec.out_of)}" if spec.out_of else "a person-year"
        text = f"Among {who}, the entries to {_states(spec.entries)}, {each}."
    text += f" It is multiplied by {say(spec.per)}." * (spec.per != 1)
    for how, points in (("at", spec.at), ("in bands with the edges", spec.bands)):
        if points:
            text += f" It is taken by {say(spec.by)}, {how} {series(map(say, points), 100)}."
    return text


def _states(by_process: Mapping[str, Sequence[str]]) -> str:
    return " or ".join(f"{' or '.join(states)} (in {name})" for name, states in by_process.items())


def further_analyses(say: Formulas) -> Iterator[Statement]:
    """Yield statements of the inputs of an appraisal, of simulated visits and of research."""
    scenario = say.model.scenario
    if scenario.appraisal:
        yield Statement(
            "Appraisal", say.glossed(_appraisal(say, scenario.appraisal)), ("appraisal",)
        )
    if scenario.visits:
        yield Statement("Visits", say.glossed(_visits(say, scenario.visits)), ("visits",))
    if not (research := scenario.research):
        return
    if people := research.population:
        own = "the rate for costs" if people.discount is None else f"{say(people.discount)} a year"
        text = (
            f"The decision affects {figure(people.per_year)} new patients a year for "
            f"{say.span(people.years, 'years')}, who are discounted at {own}."
        )
        yield Statement("Research", text, ("research",))
    for name, study in research.studies.items():
        path = ("research", "studies", name)
        yield Statement(f"The study {name}", say.glossed(_study(say, study)), path)


def _appraisal(say: Formulas, spec: schema.Appraisal) -> str:
    sentences = ["The model's hazards of death are shown over time."]
    if spec.follow_up is not None:
        sentences.append(f"The trial's follow-up ends after {say.span(spec.follow_up)}.")
    if spec.mortality is not None:
        own = hazard(say, spec.mortality, ("appraisal", "mortality"))
        sentences.append(f"The general population's mortality comes from {own}.")
    if spec.utility is not None:
        sentences.append(f"The general population's utility is {rate(say, spec.utility)}.")
    for level in spec.severity:
        limits = {"an absolute": level.absolute, "a proportional": level.proportional}
        reached = (
            f"{kind} shortfall of {figure(x)}" for kind, x in limits.items() if x is not None
        )
        sentences.append(
            f"A QALY gained weighs {figure(level.weight)} from {' or '.join(reached)}."
        )
    return " ".join(sentences)


def _visits(say: Formulas, spec: schema.Visits) -> str:
    gaps = f" on average (gamma, with sd {say(spec.sd)})" if spec.sd else ""
    end = "the horizon" if spec.until is None else say.span(spec.until)
    sentences = [f"A simulated study sees a patient every {say.span(spec.every)}{gaps}, to {end}."]
    if spec.missed:
        sentences.append(f"A visit after the first is missed with probability {say(spec.missed)}.")
    sentences += ["The first visit makes no mistake."] * spec.first_state_known
    sentences.append(_DEATHS[spec.death])
    if spec.alive_code is not None:
        sentences.append(f"Those alive at the end are recorded as {quoted(str(spec.alive_code))}.")
    for name, test in spec.tests.items():
        sentences.append(f"The test {name} observes {test.process or 'its process'}.")
        sentences += [
            f"In {state} it gives {destination(say, result)}."
            for state, result in test.results.items()
        ]
        if test.missing:
            sentences.append(f"It is missing with probability {say(test.missing)}.")
        sentences += [
            f"After {other} gave {result}, it is missing with probability {say(chance)}."
            for other, chances in test.missing_after.items()
            for result, chance in chances.items()
        ]
    return " ".join(sentences)


def _study(say: Formulas, spec: ProposedStudy) -> str:
    parts = []
    for stated in (spec.binomial, spec.normal, spec.poisson):
        arms = stated if isinstance(stated, list) else [stated] * (stated is not None)
        kind = "a rate of" if stated is spec.poisson else "a probability of"
        parts += [_observed(say, arm, kind) for arm in arms]
    parts += [f"what {spec.function} returns"] if spec.function else []
    sentences = [f"It could have {' or '.join(map(figure, spec.sizes))} patients."]
    sentences += [f"It observes {series(parts, 100)}."] if parts else []
    sentences += [_trial(say, spec.trial)] if spec.trial else []
    if cost := spec.cost:
        sentences.append(f"It costs {say(cost.fixed)}, and {say(cost.per_patient)} a patient.")
    if spec.delay is not None:
        sentences.append(f"It reports after {say.span(spec.delay, 'years')}.")
    if spec.simulations is not None:
        sentences.append(f"It is simulated at least {figure(spec.simulations)} times.")
    return " ".join(sentences)


def _observed(
    say: Formulas, spec: Binomial | Normal | Poisson | float | str | None, kind: str
) -> str:
    """Return a phrase for what one arm of a study observes. `kind` introduces a bare value."""
    if isinstance(spec, Binomial):
        text = f"a probability of {say(spec.probability)}"
    elif isinstance(spec, Normal):
        text = f"a mean of {say(spec.mean)} with sd {say(spec.sd)}"
    elif isinstance(spec, Poisson):
        text = f"a rate of {say(spec.rate)} for {say.span(spec.follow_up)}"
    else:
        return f"{kind} {say(spec or 0)}"
    return text if spec.share is None else f"{text} in a share {figure(spec.share)} of them"


def _trial(say: Formulas, spec: Trial) -> str:
    arms = series((strategy_label(say.model, name) for name in spec.strategies), 100)
    ratio = f" in the ratio {' to '.join(map(figure, spec.allocation))}" if spec.allocation else ""
    text = f"It is a trial of {arms}{ratio}"
    text += f", which recruits for {say.span(spec.recruitment)}" if spec.recruitment else ""
    text += f", with {say.span(spec.follow_up)} of follow-up to come."
    if spec.followed is not None:
        text += f" Its patients have been followed for {say.span(spec.followed)} already."
    text += f" They drop out at a hazard of {say(spec.dropout)}." if spec.dropout else ""
    kinds = {"until": "survival free of", "cause": "the incidence of", "mean_count": "entries to"}
    endpoints = [
        next((f"{kinds[key]} {_states(own)}" for key, own in endpoint if own), "overall survival")
        for endpoint in spec.endpoints or ()
    ]
    return f"{text} It records {series(endpoints, 100) or 'overall survival'}."
