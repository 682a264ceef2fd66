"""The value of research in sentences and short tables. No claim goes beyond two standard errors."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from microsim.analyses.base_case import doubts
from microsim.analyses.base_case.group_words import Captioned
from microsim.analyses.psa import words as psa_words
from microsim.analyses.psa.evppi_words import cell
from microsim.analyses.psa.tables import PsaTables
from microsim.analyses.research.regression import draws_needed
from microsim.analyses.voi.sources import OutsideDraws
from microsim.analyses.voi.tables import EVERYTHING, ValuedStudy, beneficiaries, discount_rate
from microsim.model import Model
from microsim.model.compile.research import arm_shares
from microsim.model.labels import parameter_label, strategy_label
from microsim.report.numbers import money
from microsim.report.prose import counted, series
from microsim.scenario.schema.research import Trial, TrialEndpoint
from microsim.units import duration


def _amount(model: Model, value: float, error: float) -> str:
    """Format a value of information for a sentence, such as "EUR 5,600 (standard error 40)"."""
    text = cell(value, error).replace("(", "(standard error ")
    return text if text[0].isalpha() else f"{model.scenario.currency or ''} {text}".strip()


def _is_noisy(psa: PsaTables) -> bool:
    """Whether the EVPI still holds simulation noise, which was unknown or too large to remove."""
    return bool(psa._quoted_evpi["inflated"][psa.model.threshold])


def headline(psa: PsaTables, perfect: pd.DataFrame) -> str:
    model, row = psa.model, perfect.iloc[0]
    text = (
        f"At {doubts.threshold(model)}, perfect information is worth {'at most ' * _is_noisy(psa)}"
        f"{_amount(model, row['value'], row['value_se'])} per patient"
    )
    if not math.isnan(row["population_value"]):
        whole = _amount(model, row["population_value"], row["population_value_se"])
        text += f", and {whole} for the population"
    return f"{text}."


def conclusion(psa: PsaTables, valued: ValuedStudy) -> str:
    """Return sentences on whether the study is worth its cost, and at which size."""
    model = psa.model
    name, enbs, table = f"The study '{valued.study.name}'", valued.enbs, valued.table
    if not valued.parameters:
        return f"{name} observes nothing that is uncertain in this analysis, so it has no value."
    if table["evsi"].isna().any():
        needed = draws_needed(len(valued.parameters))
        return f"{name} needs at least {needed:,} draws to be valued, and many more to be precise."
    if valued.patients == 0:
        return f"{name} would report too late for any of the population to gain from it."
    if enbs.empty:
        row, lacking = table.iloc[-1], "population" if math.isnan(valued.patients) else "cost"
        return (
            f"{name}, at a size of {row['size']:,}, is worth "
            f"{_amount(model, row['evsi'], row['evsi_se'])} for each patient whom the decision "
            f"affects. With no {lacking}, it is not known whether that repays it."
        )
    best, margin = int(enbs["enbs"].idxmax()), 2 * enbs["enbs_se"]
    net = f"{_amount(model, *enbs.loc[best])}, with {counted(best, 'patient')}"
    if (enbs["enbs"] + margin <= 0).all():
        if psa_words.few_upsets(psa):
            return (
                f"These draws show no size at which {name[0].lower()}{name[1:]} is worth its cost. "
                "They seldom or never change the decision, so a rare gain may have been missed."
            )
        return f"{name} is not worth its cost at any size that was tried."
    if not (enbs["enbs"] > margin).any():
        return (
            f"{name} may or may not be worth its cost. Its highest expected net benefit is {net}, "
            "which is too close to 0 to tell."
        )
    text = f"{name} is worth its cost. Its highest expected net benefit is {net}."
    if rivals := valued.rivals(best):
        text += (
            f" That cannot be told apart from the result with {series(f'{n:,}' for n in rivals)}."
        )
    elif len(enbs) > 1 and best in enbs.index[[0, -1]]:
        end = "largest" if best == enbs.index[-1] else "smallest"
        text += f" That is the {end} size tried, so try others on both sides of it."
    return text


def population(model: Model) -> str:
    research = model.scenario.research
    if not (research and (spec := research.population)):
        return "Give the research a population to see values for all the patients who would gain."
    span = duration(spec.years, "years")
    text = f"The population is {spec.per_year:,.10g} patients a year for {span}"
    if rate := discount_rate(model):
        return (
            f"{text}, or {beneficiaries(model):,.0f} after discounting at {rate.in_words()} a year."
        )
    return f"{text}, with no discounting."


def what_was_read(draws: OutsideDraws) -> str:
    pairs = (f"{name} ({', '.join(columns)})" for name, columns in draws.columns.items())
    return (
        f"The table has {draws.plan.draws:,} draws of {counted(len(draws.values), 'parameter')}, "
        f"and the costs and effects of {series(pairs, 20)}. On average, "
        f"{doubts.choice(draws._decision)}. If the draws hold noise from simulated patients, it "
        "inflates the EVPI, and to a lesser degree any small value of a parameter."
    )


def perfect_cells(psa: PsaTables, perfect: pd.DataFrame) -> Captioned:
    whole = f"All (the EVPI{', inflated by simulation noise' * _is_noisy(psa)})"
    names = [
        whole if p == EVERYTHING else parameter_label(psa.model, p) for p in perfect["parameter"]
    ]
    cells = {"Parameters known": names}
    for heading, column in (("Per patient", "value"), ("For the population", "population_value")):
        if perfect[column].notna().any():
            cells[heading] = list(map(cell, perfect[column], perfect[f"{column}_se"]))
    caption = "The value of perfect information about all parameters (EVPI) or some (EVPPI)"
    return caption, pd.DataFrame(cells), 1


def study_cells(studies: Sequence[ValuedStudy]) -> Captioned:
    def known(value: float, error: float) -> str:
        return "" if math.isnan(value) else cell(value, error)

    rows = []
    for valued in studies:
        for row in valued.table.to_dict("records"):
            error = valued.patients * row["evsi_se"]
            own = (row["study"], f"{row['size']:,}", cell(row["evsi"], row["evsi_se"]))
            whole = (
                known(row["population_evsi"], error),
                money(row["cost"]),
                known(row["enbs"], error),
            )
            rows.append((*own, *whole))
        limit = cell(valued.ceiling.value[0], valued.ceiling.error[0])
        rows.append((valued.study.name, "Limit (EVPPI)", limit, "", "", ""))
    headings = ["Study", "Size", "EVSI per patient", "For the population", "Cost", "Net benefit"]
    cells = pd.DataFrame(rows, columns=headings)
    caption = "The expected value of sample information (EVSI), and the net benefit of sampling"
    return caption, cells.loc[:, (cells != "").any()], 1


def design(model: Model, valued: ValuedStudy) -> str:
    """Return sentences on the study as it was simulated, so that a reader can check it."""
    study, unit = valued.study, model.scenario.time_unit
    parts = []
    for seen in study.observations:
        what = {"binomial": "probability", "normal": "mean", "poisson": "rate"}[seen.kind]
        who = "all" if seen.share == 1 else f"{100 * seen.share:.3g}%"
        parts.append(f"the {what} {seen.text} in {who} of its patients")
        if seen.kind == "poisson":
            parts[-1] += f" for {duration(seen.arguments[1].constant or 0, unit)}"
    parts += ["what its function returns"] * bool(study.spec.function)
    parts += [_trial(model, study.spec.trial)] if study.spec.trial else []
    text = f"'{study.name}' observes {series(parts)}."
    if valued.patients > 0 and valued.study.delay:
        wait = duration(round(valued.study.delay, 2), "years")
        return (
            f"{text} It reports after {wait}, which leaves {valued.patients:,.0f} patients to gain."
        )
    return text + " With no delay, it is taken to report at once." * (valued.patients > 0)


def _trial(model: Model, trial: Trial) -> str:
    def endpoint(spec: TrialEndpoint) -> str:
        until, cause, count = (" or ".join(s for own in v.values() for s in own) for _, v in spec)
        if cause or count:
            return f"the incidence of {cause}" if cause else f"the number of entries to {count}"
        return f"survival free of {until}" if until else "overall survival"

    unit, shares = model.scenario.time_unit, arm_shares(trial)
    arms = (
        f"{100 * share:.3g}% on {strategy_label(model, name)}"
        for name, share in zip(trial.strategies, shares, strict=True)
    )
    length = duration(trial.follow_up, unit)
    if trial.followed is not None:
        length = f"a further {length} in those who are event-free so far"
    elif trial.recruitment:
        length += f" after {duration(trial.recruitment, unit)} of recruitment"
    endpoints = series(map(endpoint, trial.endpoints or [TrialEndpoint()]))
    return f"{endpoints} for {length}, with {series(arms)}"


def cautions(
    psa: PsaTables, perfect: pd.DataFrame, studies: Sequence[ValuedStudy]
) -> Iterator[str]:
    """Yield cautions that noise or few draws decide the figures, or that some contradict others."""
    yield from psa_words.few_upsets(psa)
    if _is_noisy(psa) and psa.evpi["evpi_without_noise"].notna().any():
        yield (
            "The draws are too noisy to tell the EVPI, as they vary largely by simulation noise. "
            f"Run more {doubts.more_patients(psa.model)} per draw."
        )
    evpi, error = perfect.iloc[0][["value", "value_se"]]
    values = [*perfect["value"], *(e.value[0] for own in studies for e in own.evsi.values())]
    if any(value > evpi + error for value in values):
        yield (
            "Some estimates are above that of the EVPI. No true value can be, so the excess is "
            "error in one estimate or both. More draws would show which."
        )
    for valued in studies:
        table = valued.table
        steps = pd.concat([table["evsi"], pd.Series(valued.ceiling.value)]).diff().iloc[1:]
        if (steps.to_numpy() < -table["evsi_se"].to_numpy() / 2).any():
            yield (
                f"The true value of '{valued.study.name}' rises with its size, up to its limit. "
                "Where the estimates do not, that is their error."
            )


READING = (
    "Brackets hold standard errors. More draws make them smaller, as do more simulations of a "
    "study. Each study is valued as if it were the only one, so their values do not add up."
)
