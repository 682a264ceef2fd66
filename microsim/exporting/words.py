"""What an export says of itself, on the workbook's first sheet and in a terminal."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import pandas as pd

from microsim.analyses.changes import change_table
from microsim.errors import listing
from microsim.exporting.stored import Stored
from microsim.exporting.trace.model import LiveModel
from microsim.model import Model
from microsim.model.labels import parameter_label, strategy_label
from microsim.report.prose import series
from microsim.units import conversion, duration

_MEASURES = {"life_years": "life-years", "qalys": "QALYs", "cost": "cost"}
_COUNTING = {
    "start": "Each cycle counts the states at its start",
    "end": "Each cycle counts the states at its end",
    "half": "Each cycle counts half of the states at its start, and half of those at its end",
}
_NOT_EXPORTED = {
    "subgroups": "the subgroups",
    "measures": "the measures",
    "validation": "the validation against observed cohorts",
    "appraisal": "the appraisal of extrapolation and severity",
    "population_size": "the yearly totals",
    "research": "the value of research",
}


def cycle_length(model: Model) -> str:
    """The length of the model's cycle as the option `cycle_length` takes it, such as "1/48
    years"."""
    assert model.common.cycle
    length, unit = model.common.cycle.length, model.scenario.time_unit
    simple = Fraction(length).limit_denominator(2000)
    if f"{length:.6g}" == f"{length:.14g}":
        return duration(length, unit)
    if abs((days := length * conversion(unit, "days")) - round(days)) < 1e-13 * days:
        return duration(round(days), "days")
    return f"{simple if abs(simple - length) < 1e-15 * length else repr(length)} {unit}"


def method(live: LiveModel, stored: Stored) -> list[str]:
    """How the workbook follows the cohort, and what was changed for it."""
    model, rule, last = live.model, live.timeline.rule, live.timeline.last
    sentences = [
        "It is a decision tree, so each trace has one row, with the share who reach each leaf."
    ]
    if last:
        counting = "Each row has a weight of its own" if rule.weights else _COUNTING[rule.counting]
        sentences = [
            f"It follows a cohort through {last:,} cycles of {cycle_length(model)}. Patients move "
            f"at the end of a cycle, and one-off amounts are discounted from then. {counting}."
        ]
        if len(names := list(model.scenario.processes)) > 1:
            sentences[0] += f" The processes take their turns in this order: {', '.join(names)}."
    for name, spec in model.scenario.population.items():
        if groups := getattr(spec, "groups", None):
            how = f"in {groups} groups of equal size, each " * (groups > 1) + "at its mean"
            sentences.append(f"The attribute {name} is taken {how}.")
    if stored.changes:
        sentences.append(f"It differs from its scenario file in {series(stored.changes, 50)}.")
    return sentences


def changes(model: Model) -> list[str]:
    """The model's input sets, and each input that is not as its scenario file states it."""
    if not model.is_changed and model.variant.threshold is None:
        return []

    def shown(value: object) -> str:
        return f"{value:,.10g}" if isinstance(value, float) else str(value)

    rows = change_table(model).itertuples(index=False)
    return [
        *(f"the input set {name}" for name in model.variant.input_sets),
        *(f"{name} ({shown(new)} in place of {shown(old)})" for name, old, new in rows),
    ]


def gap_sentences(live: LiveModel, stored: Stored) -> Iterator[str]:
    """Sentences on how far the workbook is from the cohort engine, and from any simulation that it
    stands in for."""
    if stored.gap < 1e-9:
        yield "Its results equal those of microsim's cohort engine, to nine digits or more."
    else:
        digit = 10.0 ** math.floor(math.log10(stored.gap))
        most = math.ceil(stored.gap / digit) * digit
        yield f"Its results are within {most:.1g} of the cohort engine's, as a share of them."
    yield from live.book.approximations
    if (table := stored.simulated) is not None:
        totals = table[table["measure"].isin(_MEASURES)].dropna(subset="difference")
        shares = totals.assign(error=totals["simulation_se"] / totals["simulation"])
        worst = shares[["difference", "error"]].abs().groupby(totals["measure"], sort=False).max()
        gaps = (f"{gap:.2%} in {_MEASURES[own]}" for own, gap in worst["difference"].items())
        has_cycles = live.timeline.rule.approximates
        reasons = {
            "The model is in continuous time, which cycles only approximate.": has_cycles,
            "Groups only approximate the model's patients.": stored.is_grouped,
        }
        stands_in = " ".join(reason for reason, holds in reasons.items() if holds)
        yield (
            f"{stands_in} Against {stored.simulation}, the workbook differs by up to "
            f"{series(gaps)}. An increment between two strategies can differ by a much larger "
            "share, so compare those too."
        )
        if (error := worst["error"].max()) > 0:
            yield f"The standard errors of the simulated totals are up to {error:.2%}."
        if len(icers := table[table["measure"] == "icer"]):
            own = icers.loc[icers["difference"].abs().idxmax()]
            noise = f", with a standard error of {own.simulation_se:,.0f}"
            yield (
                f"The ICER of {strategy_label(live.model, own.strategy)} against "
                f"{strategy_label(live.model, live.model.compared[0])} is {own.workbook:,.0f} in "
                f"the workbook and {own.simulation:,.0f} in the simulation"
                f"{noise if own.simulation_se > 0 else ''}."
            )
        if len(set(best := _best(live.model, table))) > 1:
            ours, simulated = (strategy_label(live.model, name) for name in best)
            yield (
                f"The decision differs: {ours} has the highest net benefit in the workbook, and "
                f"{simulated} in the simulation. If they are close, Monte Carlo error may be why."
            )


def _best(model: Model, table: pd.DataFrame) -> list[str]:
    """The strategy with the highest net benefit in the workbook, and that in the simulation."""
    if model.threshold is None or len(model.compared) < 2:
        return []
    gains, costs = (
        table[table["measure"] == f"incremental_{key}"].set_index("strategy")[
            ["workbook", "simulation"]
        ]
        for key in (model.effect.column, "cost")
    )
    benefits = model.threshold * gains - costs
    return [own.idxmax() if own.max() > 0 else model.compared[0] for _, own in benefits.items()]


def left_out(live: LiveModel) -> Iterator[str]:
    """What the scenario has and the workbook does not, in sentences."""
    model, scenario = live.model, live.model.scenario
    parts = [
        words
        for key, words in _NOT_EXPORTED.items()
        if key in scenario.model_fields_set and getattr(scenario, key)
    ]
    planned = scenario.sensitivity
    parts += [f"the switching value of '{parameter_label(model, n)}'" for n in planned.switch]
    parts += ["the grid of values"] * bool(planned.grid)
    parts += [f"the stepwise change to the input set {planned.swap}"] * bool(planned.swap)
    if parts:
        yield f"These are in microsim's report, and not here: {series(parts, 30)}."
    if others := [name for name in scenario.strategies if name not in model.strategies]:
        yield f"These strategies were not asked for: {listing(others, 30)}."
    texts = [name for name, value in model.typed.strategies[0].parameters.items() if value.is_text]
    if texts:
        labels = series([parameter_label(model, name) for name in texts], 30)
        yield f"These parameters hold text, and are built into the formulas: {labels}."
