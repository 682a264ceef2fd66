"""A run's answer in words and in short tables, for the terminal and the top of the report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from microsim.analyses.base_case import doubts, rare_events, verdicts
from microsim.analyses.base_case.tables import RunTables
from microsim.analyses.cautions import cycle_cautions
from microsim.analyses.measures.words import year_labels
from microsim.model import Model
from microsim.model.effect import Effect
from microsim.model.ir.streams import SOBOL
from microsim.outcomes import TOTALS
from microsim.outcomes.replications import ENOUGH_REPLICATIONS
from microsim.report.numbers import added_money, estimate, increment, money, number
from microsim.report.prose import series
from microsim.units import duration

HEADINGS = {
    "life_years": "Life-years",
    "qalys": "QALYs",
    "cost": "Cost",
    "nmb": "Net benefit",
    "icer": "ICER",
}
NET_BENEFIT = "Net benefit is the health outcome valued at the threshold, minus the cost."
_STATUSES = {
    "frontier": "Each strategy on the efficient frontier is compared with the next cheaper one.",
    "dominated": "A dominated strategy costs at least as much as another, for no more health.",
    "extendedly_dominated": "An extendedly dominated strategy is beaten by a mix of two others.",
}
_COUNTING = {
    "start": "at the start of each cycle",
    "end": "at the end of each cycle",
    "half": "with a half-cycle correction",
    "all": "at time 0 and at the end of each cycle",
    "simpson": "by Simpson's rule",
    "weights": "by the scenario's own weights",
}
_MOST_STEPS, _MOST_IN_FULL = 6, 2
"""A headline names up to so many steps of the frontier, and gives a sentence to each if there are
no more than the second number."""
FEW_REPLICATIONS = (
    "The standard errors come from the spread between replications, and there are too few "
    "replications for them to be reliable."
)


def estimates(table: pd.DataFrame, column: str) -> list[str]:
    """Format a column of means, each with its standard error from the column `_se` in brackets."""
    is_money = column.endswith(("cost", "nmb", "icer"))
    shown = increment if column.startswith("incremental_") else estimate
    return [
        shown(*pair, is_money) for pair in zip(table[column], table[f"{column}_se"], strict=True)
    ]


def heading(model: Model, measure: str) -> str:
    """Return the heading of a column such as `cost`, `nmb` or `effect`."""
    return model.effect.heading if measure == "effect" else HEADINGS[measure]


def axis_title(effect: Effect) -> str:
    """Return the axis title for the effect's column, in which a harm such as DALYs is negative."""
    return effect.heading if effect.sign > 0 else f"Minus {effect.name}"


def levels(model: Model, table: pd.DataFrame, measure: str) -> list[str]:
    """Format a column as `estimates` does, but with a harm such as DALYs shown as positive."""
    if measure == "effect":
        table = table.assign(effect=table["effect"] * model.effect.sign)
    return estimates(table, measure)


def has_costs(run: RunTables) -> bool:
    return bool(run.summary["cost"].any())


def measures(run: RunTables) -> list[str]:
    """Return the totals worth showing. A model with no utilities or costs has only life-years."""
    summary = run.summary
    valued = ((summary["qalys"] - summary["life_years"]).abs() > 1e-9).any()
    valued |= has_costs(run) and run.model.effect.is_qalys
    shown = {"life_years": run.model.horizon > 0, "qalys": valued, "cost": has_costs(run)}
    return [measure for measure in shown if shown[measure]] or ["qalys"]


def decides(run: RunTables) -> bool:
    """Return whether the run has a decision to make: two compared strategies, and some cost."""
    return len(run.model.compared) > 1 and has_costs(run)


def summary_cells(run: RunTables, summary: pd.DataFrame | None = None) -> pd.DataFrame:
    """Format the run's `summary`, or another table that has its columns."""
    summary = run.summary if summary is None else summary
    model, shown = run.model, measures(run)
    if model.effect.position >= len(TOTALS):
        shown.insert(len(shown) - has_costs(run), "effect")
    shown += ["nmb"] if model.threshold is not None else []
    return pd.DataFrame(
        {"Strategy": summary["strategy"]}
        | {heading(model, m): levels(model, summary, m) for m in shown}
    )


def method(run: RunTables, of_errors: str = "") -> str:
    """Return sentences on how the numbers were got, and on what their brackets hold.

    `of_errors` is any further sentence about the standard errors, with a leading space.
    """
    plan, arm, unit = run.plan, run.model.common, run.model.scenario.time_unit
    cycles = ""
    if arm.cycle and arm.horizon:
        length = duration(arm.cycle.length, unit)
        cycles = f" A cycle lasts {length}, and states are counted {_COUNTING[arm.cycle.counting]}."
    if plan.exact:
        return f"Expected values per patient for a cohort, with no Monte Carlo error.{cycles}"
    by_replication = arm.interacts or plan.stratified
    source = f", from {plan.replications:,} replications" if by_replication else ""
    sampling = "Sobol sampling, " * plan.stratified
    return (
        f"Means of {run.summary['patients'][0]:,} simulated patients per strategy "
        f"({plan.engine} engine, {sampling}seed {plan.seed}). "
        f"Brackets hold Monte Carlo standard errors{source}.{of_errors}{cycles}"
    )


def resource_cells(run: RunTables, resource: str) -> pd.DataFrame:
    table = run.resources.query("resource == @resource")
    cells = {"Strategy": table["strategy"]}
    for name, heading, decimals in (
        ("joined", "Joined", 1),
        ("served", "Served", 1),
        ("died", "Died waiting", 1),
        ("moved_on", "Left the queue", 1),
        ("mean_wait", "Mean wait", 2),
        ("mean_queue", "Mean queue", 1),
        ("use", "Utilisation", 2),
    ):
        cells[heading] = [
            estimate(*pair, decimals=decimals)
            for pair in zip(table[name], table[f"{name}_se"], strict=True)
        ]
    return pd.DataFrame(cells)


def budget_cells(run: RunTables) -> pd.DataFrame:
    totals, impact = (own.assign(year=year_labels(own)) for own in (run.budget, run.budget_impact))
    totals = totals.query("item == ''").set_index(["strategy", "year"])
    cells = {
        heading: totals[totals["measure"] == measure].apply(
            lambda row: estimate(row["total"], row["total_se"], decimals=0), axis=1
        )
        for measure, heading in (
            ("new_patients", "New patients"),
            ("patients_at_end", "Patients at year end"),
            ("deaths", "Deaths"),
            ("cost", "Cost"),
        )
    }
    if not impact.empty:
        added = pd.Series(
            estimates(impact, "added_cost"), pd.MultiIndex.from_frame(impact[["strategy", "year"]])
        )
        cells[f"Incremental cost against {impact['comparator'][0]}"] = added.reindex(
            cells["Cost"].index, fill_value=""
        )
    return pd.DataFrame(cells).rename_axis(["Strategy", "Year"]).reset_index()


def statuses(model: Model, table: pd.DataFrame) -> list[str]:
    """Return each row's status in an incremental analysis, in words and with any doubt.

    Of two strategies with the same cost and effect, the second is called equal and not dominated.
    """
    equal = (table[f"incremental_{model.effect.column}"] == 0) & (table["incremental_cost"] == 0)
    names = table["status"].str.replace("_", " ").mask(equal, "equal")
    return [
        f"{name} (in doubt)" if in_doubt else name
        for name, in_doubt in zip(names, table["in_doubt"], strict=True)
    ]


def icer_cell(effect: Effect, icer: str, gain: float, cost: float, in_doubt: bool = False) -> str:
    """Return the formatted `icer` of a pair of strategies or, if that is empty, a word for it.

    `gain` and `cost` are the increments. The ICER of a loss of health is marked as a saving. The
    word is dominant, dominated or equal, and is marked if it is `in_doubt`.
    """
    if icer:
        lost = effect.each.replace(" averted", "") + (" lost" if effect.sign > 0 else " added")
        return icer if gain > 0 else f"{icer} saved {lost}"
    # With no ICER, the gain opposes the cost or is only rounding error, whose sign means nothing.
    is_better = cost < 0 or (cost == 0 and gain > 0)
    word = "equal" if gain == cost == 0 else "dominant" if is_better else "dominated"
    return f"{word} (in doubt)" if in_doubt else word


def icer_cells(effect: Effect, table: pd.DataFrame) -> list[str]:
    """Return each row's `icer_cell`, with its standard error. A row with no increments is blank."""
    gains, costs = table[f"incremental_{effect.column}"], table["incremental_cost"]
    return [
        icer_cell(effect, icer, gain, cost) if gain == gain and (gain or cost) else ""
        for icer, gain, cost in zip(estimates(table, "icer"), gains, costs, strict=True)
    ]


def incremental_cells(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """Format a fully incremental analysis, with standard errors.

    Its first three columns are words.
    """
    cells = {
        "Strategy": table["strategy"],
        "Status": statuses(model, table),
        "Comparator": table["comparator"].fillna(""),
        model.effect.added_heading: estimates(table, f"incremental_{model.effect.column}"),
        "Incremental cost": estimates(table, "incremental_cost"),
        "ICER": estimates(table, "icer"),
    }
    return pd.DataFrame(cells)


def incremental_caption(table: pd.DataFrame) -> str:
    return " ".join(["Incremental analysis, in order of cost.", *status_meanings(table)])


def status_meanings(table: pd.DataFrame) -> list[str]:
    """Return a sentence to explain each status that occurs in an incremental analysis."""
    meanings = [text for status, text in _STATUSES.items() if (table["status"] == status).any()]
    doubt = [f"In doubt means that {doubts.IN_DOUBT} the row's status or ICER."]
    return [*meanings, *doubt * bool(table["in_doubt"].any())]


def units(model: Model) -> list[str]:
    """Return the sentences that say how a table of totals counts life-years and money."""
    currency = model.scenario.currency
    years = ["Life-years are not discounted."] * (model.horizon > 0)
    return [*years, *[f"Money is in {currency}."] * bool(currency)]


def plane_caption(run: RunTables) -> str:
    dots = " Each faint dot is a replication, so their spread is Monte Carlo error only."
    return "The cost-effectiveness plane." + dots * (not run.plan.exact)


def survival_caption(run: RunTables) -> str:
    bands = " The bands are 95% intervals of Monte Carlo error, rough while very few have died."
    return "Survival under each strategy." + bands * (not run.plan.exact)


def occupancy_caption(process: str) -> str:
    return f"The share of patients in each state of the process '{process}'."


def span(model: Model) -> str:
    """Return how long patients are followed, such as "over 10 years" or "to age 100"."""
    if (age := model.common.end_age) is not None:
        return f"to age {age:g}"
    return f"over {duration(model.horizon, model.scenario.time_unit)}"


def headline(run: RunTables) -> str:
    """Return the run's answer in a few sentences, as at the top of its report."""
    return " ".join([_finding(run), *verdicts.follow_up(run, with_horizon=decides(run))])


def _finding(run: RunTables) -> str:
    """Return what the frontier shows or, with no decision to make, how long patients live."""
    model, currency = run.model, run.model.scenario.currency
    summary = run.summary.set_index("strategy")
    effect = model.effect
    if not decides(run) and not model.horizon:
        amounts = (f"{number(effect.sign * x)} ({n})" for n, x in summary[effect.column].items())
        return f"Expected {effect.name} per patient: {series(amounts)}."
    if not decides(run):
        years = summary["life_years"].sort_index()
        within = span(model).replace("over", "within").replace("to age", "before age")
        if years.nunique() == 1:
            under = " under every strategy" * (len(years) > 1)
            return f"Patients live {number(years.iloc[0], 2)} years on average {within}{under}."
        return (
            f"Mean life-years {within} range from {number(years.min(), 2)} ({years.idxmin()}) "
            f"to {number(years.max(), 2)} ({years.idxmax()})."
        )
    decision = run._decision
    steps = run.incremental.query("status == 'frontier'").iloc[1:]
    if len(steps) > _MOST_STEPS:  # The table has them all.
        centre = decision.ranking[:1] or decision.efficient[:1]
        steps = steps[steps["strategy"].isin(centre) | steps["comparator"].isin(centre)]
    sentences = [
        f"Compared with {row.comparator}, {row.strategy} "
        f"{'gains' if effect.sign > 0 else 'averts'} {increment(gain)} {effect.name} and costs "
        f"{added_money(row.incremental_cost, currency)} more per patient, which is "
        f"{money(row.icer, currency)} {effect.each}."
        for row, gain in zip(steps.itertuples(), steps[f"incremental_{effect.column}"], strict=True)
    ]
    if len(steps) > _MOST_IN_FULL:
        sentences = verdicts.frontier(model, steps)
    sentences = sentences or verdicts.dominance(decision)
    if model.threshold is not None:
        sentences.append(f"At {doubts.threshold(model)}, {doubts.choice(decision)}.")
    return " ".join(sentences)


def cautions(run: RunTables) -> list[str]:
    """Return the cautions about cycles and about Monte Carlo error, each with its remedy."""
    return [*cycle_cautions(run.model), *noise_cautions(run)]


def has_few_replications(run: RunTables) -> bool:
    """Whether the standard errors come from too few replications to be reliable."""
    few = run.plan.replications < ENOUGH_REPLICATIONS
    return few and (run.model.common.interacts or run.plan.stratified)


def noise_cautions(run: RunTables) -> list[str]:
    """Return cautions that a result is in doubt or its error is unreliable, with the remedies."""
    notes = []
    if has_few_replications(run):
        remedy = " Run 10 or more, with fewer patients in each if need be."
        notes.append(FEW_REPLICATIONS + remedy * run.plan.stratified)
    elif run.model.stratified and not (run.plan.stratified or run.plan.exact):
        notes.append(
            "One replication cannot show the error of Sobol sampling, so this run took independent "
            "random numbers. Run 10 or more replications, with fewer patients in each if need be."
        )
    if run.model.variant.sampling == SOBOL and not run.model.stratified:
        notes.append(
            "Sobol sampling was not used: patients who interact need independent random numbers."
        )
    notes += rare_event_cautions(run)
    return notes + (doubts.cautions(run._decision) if decides(run) else [])


def rare_event_cautions(run: RunTables, subgroup: str | None = None) -> list[str]:
    """Return a caution if the totals' errors, overall or in a subgroup, rest on a few events."""
    if run.plan.exact:
        return []
    decision = run._subgroup_decisions[subgroup] if subgroup else run._decision
    share = min(decision.patients / run._decision.patients, 1.0)
    where = f" in the subgroup '{subgroup}'" if subgroup else ""
    return rare_events.cautions(decision, run.tally.arms, share, where)


def precision_reached(manifest: Mapping[str, Any], size: str) -> list[str]:
    """Return a sentence on the precision that a run reached, if it was asked for one.

    `size` is the manifest's key for what was added to reach it: "replications" or "draws".
    """
    if not (precision := manifest.get("precision")):
        return []
    return [
        f"After {manifest[size]:,} {size}, the largest standard error of incremental net "
        f"benefit is {precision['reached']:,.4g}, under the {precision['target']:,g} asked for."
    ]
