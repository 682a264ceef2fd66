"""A run's answer in words and in short tables, for the terminal and the top of the report."""

from __future__ import annotations

import pandas as pd

from microsim.analyses.base_case import doubts
from microsim.analyses.base_case.tables import RunTables
from microsim.errors import listing
from microsim.model import Model
from microsim.model.sampling import SOBOL
from microsim.outcomes import TOTALS
from microsim.outcomes.replications import ENOUGH_REPLICATIONS
from microsim.report.numbers import estimate, money, number
from microsim.units import duration

HEADINGS = {
    "life_years": "Life-years",
    "qalys": "QALYs",
    "cost": "Cost",
    "nmb": "Net benefit",
    "icer": "ICER",
}
_COUNTING = {
    "start": "at its start",
    "end": "at its end",
    "half": "at both ends (half-cycle)",
    "all": "at its end, and time 0 as one cycle more",
    "simpson": "by Simpson's rule",
    "weights": "by the scenario's own weights",
}
_MOST_STEPS = 6
"""Of the frontier, in a headline."""


def estimates(table: pd.DataFrame, column: str) -> list[str]:
    is_money = column.endswith(("cost", "nmb", "icer"))
    return [
        estimate(*pair, is_money) for pair in zip(table[column], table[f"{column}_se"], strict=True)
    ]


def heading(model: Model, measure: str) -> str:
    return model.effect.heading if measure == "effect" else HEADINGS[measure]


def levels(model: Model, table: pd.DataFrame, measure: str) -> list[str]:
    """`estimates` of a total, with an effect such as DALYs shown as it is counted."""
    if measure == "effect":
        table = table.assign(effect=table["effect"] * model.effect.sign)
    return estimates(table, measure)


def has_costs(run: RunTables) -> bool:
    return bool(run.summary["cost"].any())


def measures(run: RunTables) -> list[str]:
    """The totals worth showing: a model with no utilities or costs has only life-years."""
    summary = run.summary
    valued = ((summary["qalys"] - summary["life_years"]).abs() > 1e-9).any()
    valued |= has_costs(run) and run.model.effect.is_qalys
    shown = {"life_years": run.model.horizon > 0, "qalys": valued, "cost": has_costs(run)}
    return [measure for measure in shown if shown[measure]] or ["qalys"]


def decides(run: RunTables) -> bool:
    return len(run.model.compared) > 1 and has_costs(run)


def summary_cells(run: RunTables, summary: pd.DataFrame | None = None) -> pd.DataFrame:
    """Of the run's summary, or of another table with its columns."""
    summary = run.summary if summary is None else summary
    model, shown = run.model, measures(run)
    if model.effect.position >= len(TOTALS):
        shown.insert(len(shown) - has_costs(run), "effect")
    shown += ["nmb"] if model.threshold is not None else []
    return pd.DataFrame(
        {"Strategy": summary["strategy"]}
        | {heading(model, m): levels(model, summary, m) for m in shown}
    )


def method(run: RunTables) -> str:
    """How the numbers were got, and what stands in their brackets."""
    plan, arm, unit = run.plan, run.model.arms[0], run.model.scenario.time_unit
    cycles = ""
    if arm.cycle and arm.horizon:
        length = duration(arm.cycle.length, unit)
        cycles = f" Each cycle of {length} is counted {_COUNTING[arm.cycle.counting]}."
    if plan.exact:
        return f"Expected values for a cohort, with no simulation noise.{cycles}"
    source = f"from {plan.replications:,} replications " if arm.interacts or plan.stratified else ""
    sampling = "Sobol sampling, " * plan.stratified
    return (
        f"Simulated means over {run.summary['patients'][0]:,} patients a strategy "
        f"({plan.engine} engine, {sampling}seed {plan.seed}), with Monte Carlo standard errors "
        f"{source}in brackets.{cycles}"
    )


def resource_cells(run: RunTables, resource: str) -> pd.DataFrame:
    table = run.resources.query("resource == @resource")
    cells = {"Strategy": table["strategy"]}
    for name, heading, decimals in (
        ("joined", "Joined", 1),
        ("served", "Served", 1),
        ("died", "Died waiting", 1),
        ("moved_on", "Left", 1),
        ("mean_wait", "Mean wait", 2),
        ("mean_queue", "Mean queue", 1),
        ("use", "Use", 2),
    ):
        cells[heading] = [
            estimate(*pair, decimals=decimals)
            for pair in zip(table[name], table[f"{name}_se"], strict=True)
        ]
    return pd.DataFrame(cells)


def budget_cells(run: RunTables) -> pd.DataFrame:
    totals = run.budget.query("item == ''").set_index(["strategy", "year"])
    cells = {
        heading: totals[totals["measure"] == measure].apply(
            lambda row: estimate(row["total"], row["total_se"], decimals=0), axis=1
        )
        for measure, heading in (
            ("new_patients", "New patients"),
            ("patients_at_end", "Patients at its end"),
            ("deaths", "Deaths"),
            ("cost", "Cost"),
        )
    }
    if not (impact := run.budget_impact).empty:
        added = pd.Series(
            estimates(impact, "added_cost"), pd.MultiIndex.from_frame(impact[["strategy", "year"]])
        )
        cells[f"Cost over {impact['comparator'][0]}"] = added.reindex(
            cells["Cost"].index, fill_value=""
        )
    return pd.DataFrame(cells).rename_axis(["Strategy", "Year"]).reset_index()


def statuses(model: Model, table: pd.DataFrame) -> list[str]:
    """Of an incremental analysis, in words. Of two equals, neither is called dominated."""
    equal = (table[f"incremental_{model.effect.column}"] == 0) & (table["incremental_cost"] == 0)
    names = table["status"].str.replace("_", " ").mask(equal, "equal")
    return [
        f"{name} (in doubt)" if in_doubt else name
        for name, in_doubt in zip(names, table["in_doubt"], strict=True)
    ]


def incremental_cells(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    cells = {
        "Strategy": table["strategy"],
        "Status": statuses(model, table),
        "Against": table["comparator"].fillna(""),
        model.effect.added_heading: estimates(table, f"incremental_{model.effect.column}"),
        "Added cost": estimates(table, "incremental_cost"),
        "ICER": estimates(table, "icer"),
    }
    return pd.DataFrame(cells)


def span(model: Model) -> str:
    """How long patients are followed, such as "over 10 years" or "to age 100"."""
    if (age := model.arms[0].end_age) is not None:
        return f"to age {age:g}"
    return f"over {duration(model.horizon, model.scenario.time_unit)}"


def headline(run: RunTables) -> str:
    model, currency = run.model, run.model.scenario.currency
    summary = run.summary.set_index("strategy")
    effect = model.effect
    if not decides(run) and not model.horizon:
        amounts = (f"{number(effect.sign * x)} ({n})" for n, x in summary[effect.column].items())
        return f"Expected {effect.name} a patient: {listing(amounts)}."
    if not decides(run):
        years = summary["life_years"].sort_index()
        within = span(model).replace("over", "within").replace("to age", "before age")
        if len(years) == 1:
            return f"Patients live {number(years.iloc[0], 2)} years on average {within}."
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
        f"Against {row.comparator}, {row.strategy} {effect.adds(number(gain))} and "
        f"{'adds ' * (effect.sign < 0)}{money(row.incremental_cost, currency)} a patient: "
        f"{money(row.icer, currency)} {effect.each}."
        for row, gain in zip(steps.itertuples(), steps[f"incremental_{effect.column}"], strict=True)
    ]
    if not sentences:
        best, others = decision.efficient[0], listing(list(decision.statuses)[1:])
        here = " in this run" * bool(decision.doubts)
        health = f"no {'fewer' if effect.sign > 0 else 'more'} {effect.name}"
        sentences = [f"Against {others}, {best} costs no more and gives {health}{here}."]
    if model.threshold is not None:
        threshold = money(model.threshold, currency)
        sentences.append(
            f"At {threshold} {effect.each}, {doubts.winner(decision)} the highest net benefit"
            f"{doubts.hedge(decision)}."
        )
    return " ".join(sentences)


def cautions(run: RunTables) -> list[str]:
    """Where Monte Carlo error leaves the answer in doubt."""
    cycle, notes = run.model.arms[0].cycle, []
    if cycle and cycle.approximates:
        notes.append(
            "Cycles only approximate this model's continuous time. Shorten them to see by how much."
        )
    few = run.plan.replications < ENOUGH_REPLICATIONS
    if few and (run.model.arms[0].interacts or run.plan.stratified):
        notes.append(
            "Errors come from the spread between replications here, and there are too few."
            + " Run 10 or more, with fewer patients in each if need be." * run.plan.stratified
        )
    elif run.model.stratified and not (run.plan.stratified or run.plan.exact):
        notes.append(
            "One replication cannot show the error of Sobol sampling, so this run took independent "
            "random numbers. Run 10 or more, with fewer patients in each if need be."
        )
    if run.model.variant.sampling == SOBOL and not run.model.stratified:
        notes.append("Sobol sampling was not used: patients who interact need independent numbers.")
    return notes + (doubts.cautions(run._decision) if decides(run) else [])
