"""A deterministic sensitivity analysis in words and short tables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import partial

import pandas as pd

from microsim.analyses.base_case.doubts import IN_DOUBT, more_patients
from microsim.analyses.base_case.words import axis_title, estimates, icer_cell, levels
from microsim.analyses.sensitivity.ranges import left_out, torn_apart
from microsim.model import Model
from microsim.model.labels import parameter_label
from microsim.report.numbers import significant
from microsim.report.prose import quoted, series

Tables = Mapping[str, pd.DataFrame]
PART_OF_A_CURVE = (
    "A fitted curve's own parameters, such as its shape and scale, move together. The effect of a "
    "category, such as the trial's arm, moves alone, and is held while they move. So a bar shows "
    "only part of its curve's uncertainty, and may be narrower or wider than the whole would give. "
    "The probabilistic analysis has the whole of it."
)
_IN_DOUBT = "in doubt"
"""The tables do not say which cause of doubt applies, so no sentence here names only one."""
_MOST_NAMED = 4
"""A sentence names this many inputs from a long list. The report's tables have them all."""


def focus(model: Model) -> tuple[list[str], str, str]:
    """Return the strategies to show, the column that says most about them, and its title.

    The column is incremental net benefit, or with no threshold the gain in health. With nothing to
    compare it is each strategy's own health.
    """
    effect = model.effect
    if len(model.compared) < 2:
        return list(model.strategies), effect.column, axis_title(effect)
    others, reference = list(model.compared[1:]), model.compared[0]
    if model.threshold is None:
        return others, f"incremental_{effect.column}", f"{effect.gained_heading} over {reference}"
    return others, "incremental_nmb", f"Incremental net benefit against {reference}"


def only_costs_move(tables: Tables) -> bool:
    """Whether there is no decision by net benefit, and the one-way analysis changes only costs."""
    if "one_way" not in tables or choice(tables):
        return False
    return not _ranked(tables, _health(tables)) and bool(_ranked(tables, "cost"))


def figure(value: float | str) -> str:
    """Return an input's value as it is shown: a text as it is, and a number to four figures."""
    return value if isinstance(value, str) else significant(value)


def swings(one_way: pd.DataFrame, strategy: str, measure: str, base: float) -> pd.DataFrame:
    """Return a strategy's `measure`, and the value used, at each input's low and high level.

    The inputs are in order of their swing, the widest first. That is the range of the measure over
    both ends and the `base` case, since both ends can lie on one side of it.
    """
    rows = one_way[one_way["strategy"] == strategy]
    wide = rows.pivot(index="parameter", columns="level", values=[measure, "value"]).astype(float)
    reached = wide[measure].assign(base=base)
    swing = reached.max(axis=1) - reached.min(axis=1)
    return wide.loc[swing.sort_values(ascending=False, kind="stable").index]


def choice(tables: Tables) -> str | None:
    """Return the best strategy in the base case, or None without a threshold and two strategies."""
    base = tables["base_case"]
    return str(base.loc[base["best"], "strategy"].iloc[0]) if "lead" in base else None


def influential(tables: Tables) -> list[str]:
    """Return the inputs that move the answer, the most influential first.

    The answer is the best strategy's lead over the next best. With no threshold it is the QALY gaps
    between the strategies on the frontier, and with nothing to compare it is the QALYs. Where no
    input moves those, it is the costs.
    """
    measure = "cost" if only_costs_move(tables) else _health(tables)
    return _ranked(tables, "lead" if choice(tables) else measure)


def _health(tables: Tables) -> str:
    """Return the name of the tables' column of health."""
    return "effect" if "effect" in tables["base_case"] else "qalys"


def _ranked(tables: Tables, measure: str) -> list[str]:
    """Return the inputs that move the answer by more than rounding error, the furthest first.

    With a best strategy, the answer is its lead. Otherwise it is the gaps in `measure` between the
    strategies on the frontier, or `measure` itself if there is nothing to compare.
    """
    base, best = tables["base_case"], choice(tables)
    wide = tables["one_way"].pivot(index="parameter", columns=["level", "strategy"])
    change = (wide[measure]["high"] - wide[measure]["low"]).astype(float)
    compared = base.dropna(subset="status")["strategy"]
    efficient = base.loc[base["status"] == "frontier", "strategy"]
    if best:  # A lead can peak within a range, so the base case counts too.
        leads = wide["lead"].xs(best, axis=1, level="strategy").astype(float)
        leads = leads.assign(base=base.loc[base["best"], "lead"].item())
        swing = leads.max(axis=1) - leads.min(axis=1)
    elif len(compared) > 1:
        change = change[efficient if len(efficient) > 1 else compared]
        swing = change.max(axis=1) - change.min(axis=1)
    else:
        swing = change.abs().max(axis=1)
    rounding = 1e-9 * base["nmb" if best else measure].abs().max()
    ranked = (swing / (rounding or 1)).round().sort_values(ascending=False, kind="stable")
    return list(ranked.index[ranked > 0])


def findings(model: Model, tables: Tables, spread: float | None = None) -> list[str]:
    """Return sentences on what each table shows, on any doubt, and on what was not varied."""
    sentences, best, base = [], choice(tables), tables["base_case"]
    if best and base["in_doubt"].any():
        rivals = sorted(base.loc[base["in_doubt"] & ~base["best"], "strategy"])
        sentences.append(
            f"{'With the changed inputs' if model.is_changed else 'In the base case'}, the lead of "
            f"{best} over {series(rivals)} in net benefit is {_IN_DOUBT}."
        )
    if (table := tables.get("one_way")) is not None:
        sentences += _one_way(model, tables, best)
    if (table := tables.get("grid")) is not None and best:
        wins = table.loc[table["best"], "strategy"].value_counts()
        counts = series(f"{name} at {count}" for name, count in wins.items())
        sentences.append(f"Of the grid's {wins.sum()} points, the best strategy is {counts}.")
        if unsure := (table["best"] & table["in_doubt"]).sum():
            sentences.append(f"At {unsure} of the points, the best strategy's lead is {_IN_DOUBT}.")
    for row in tables.get("switching_values", pd.DataFrame()).itertuples():
        parameter = quoted([parameter_label(model, row.parameter)])
        if row.value != row.value:
            span = f"from {figure(row.low)} to {figure(row.high)}"
            doubt = f", though in places its lead is {_IN_DOUBT}" * bool(row.in_doubt)
            sentences.append(f"For {parameter} {span}, {row.below} stays best{doubt}.")
        else:
            se = figure(float(f"{row.value_se:.2g}"))
            error = f" (Monte Carlo standard error {se})" * (row.value_se > 0)
            doubt = f", though that change is {_IN_DOUBT}" * bool(row.in_doubt)
            sentences.append(
                f"The best strategy changes from {row.below} to {row.above} as {parameter} "
                f"rises above {figure(row.value)}{error}{doubt}."
            )
    if (table := tables.get("swap")) is not None and best:
        final = table[table["best"]].iloc[-1]
        still = "still " if final["strategy"] == best else ""
        doubt = f", though its lead is {_IN_DOUBT}" * bool(final["in_doubt"])
        sentences.append(f"With every input swapped, {final['strategy']} is {still}best{doubt}.")
    if any(_IN_DOUBT in sentence for sentence in sentences):
        sentences.append(
            f"In doubt means that {IN_DOUBT} the result. Run more {more_patients(model)}."
        )
    if "one_way" in tables:
        sentences += _coverage(model, tables["one_way"], spread)
    return sentences + _out_of_reach(model, tables)


def _one_way(model: Model, tables: Tables, best: str | None) -> list[str]:
    table, widest = tables["one_way"], _labels(model, influential(tables)[:3])
    what = model.effect.name if len(model.compared) < 2 else f"the {model.effect.gained}"
    if costs := only_costs_move(tables):
        what = "the cost" if len(model.compared) < 2 else "the difference in cost"
    most = "the input that matters" if len(widest) == 1 else "the inputs that matter"
    sentences = [
        f"In one-way sensitivity analysis, {most} most to {'net benefit' if best else what} "
        f"{'is' if len(widest) == 1 else 'are'} {quoted(widest)}."
        if widest
        else "In one-way sensitivity analysis, no input changes "
        f"{f'the lead of {best} in net benefit' if best else what}."
    ]
    if best:
        sentences += _turning(model, table[table["strategy"] == best], best)
    if costs and len(model.compared) > 1:
        sentences += _cheapest(model, tables)
    return sentences


def _turning(model: Model, rows: pd.DataFrame, best: str) -> Iterator[str]:
    """Yield sentences on the inputs at an end of whose range `best` loses, or may lose, its lead.

    `rows` are that strategy's rows of the one-way table.
    """
    inputs, lost, unsure = rows["parameter"], ~rows["best"], rows["in_doubt"]
    surely, turning = inputs.isin(inputs[lost & ~unsure]), inputs.isin(inputs[lost])

    def each(chosen: pd.Series) -> str:
        labels = _labels(model, inputs[chosen].unique())
        return "each of " * (len(labels) > 1) + quoted(labels, len(labels))

    if surely.any():
        yield f"The best strategy changes within the range of {each(surely)}."
    if (narrowly := turning & ~surely).any():
        subject = "It also" if surely.any() else "The best strategy"
        yield (
            f"{subject} changes within the range of {each(narrowly)}, though there the new "
            f"leader's lead is {_IN_DOUBT}."
        )
    if close := _labels(model, inputs[unsure & ~turning].unique()):
        yield (
            f"At an end of the range of {quoted(close, _MOST_NAMED)}, {best} stays best but its "
            f"lead is {_IN_DOUBT}."
        )
    elif not turning.any():
        yield f"At both ends of every range, {best} keeps the highest net benefit."


def _coverage(model: Model, one_way: pd.DataFrame, spread: float | None) -> Iterator[str]:
    """Yield sentences on inputs that were moved apart, had their ranges assumed or were left."""
    for names in torn_apart(model, set(one_way["parameter"])):
        yield (
            f"Take care: {quoted(_labels(model, names))} are strongly correlated, but the one-way "
            "analysis moves each alone, to combinations that are unlikely. So their bars may be "
            "far too narrow or too wide. The probabilistic analysis draws them together."
        )
    if spread:
        yield (
            f"Inputs with no stated range were moved by up to {100 * spread:g}% of their values, "
            "which shows their influence and not their uncertainty."
        )
    if reasons := left_out(model, one_way["parameter"], spread).items():
        groups = (f"{quoted(_labels(model, names), _MOST_NAMED)} ({why})" for why, names in reasons)
        yield f"Not varied in the one-way analysis: {'; '.join(groups)}."


def _cheapest(model: Model, tables: Tables) -> list[str]:
    """Return a sentence on the inputs at an end of whose range another strategy is the cheapest."""
    base, table = (
        t[t["strategy"].isin(model.compared)] for t in (tables["base_case"], tables["one_way"])
    )
    cheapest = base.loc[base["cost"].idxmin(), "strategy"]
    rows = table.loc[table.groupby(["parameter", "level"])["cost"].idxmin()]
    turning = _labels(model, rows.loc[rows["strategy"] != cheapest, "parameter"].unique())
    doubt = f", though some differences are {_IN_DOUBT}" * bool(table["increments_in_doubt"].any())
    if turning:
        return [f"The cheapest strategy changes within the range of {quoted(turning)}{doubt}."]
    return [f"At both ends of every range, {cheapest} stays the cheapest{doubt}."]


def _labels(model: Model, parameters: Iterable[str]) -> list[str]:
    return [parameter_label(model, name) for name in parameters]


def _out_of_reach(model: Model, tables: Tables) -> list[str]:
    """Return a caution for each varied parameter that some strategy replaces with its own value.

    Varying `price`, for example, changes only the comparator if the new drug's strategy sets it.
    """
    varied = [*grid_labels(tables.get("grid", pd.DataFrame())).values()]
    for table in tables.values():
        varied += table["parameter"].tolist() if "parameter" in table else []
    return [
        f"Take care: {quoted(_labels(model, [name]))} was not varied in {series(setters)}, whose "
        "own value replaces it. That value is an input of its own."
        for name in dict.fromkeys(varied)
        if (setters := model.typed.strategies_replacing(name))
    ]


def outcome_cells(model: Model, table: pd.DataFrame, labels: dict[str, str]) -> pd.DataFrame:
    """Format a table's rows for the strategies in `focus`.

    `labels` maps the columns that say what was varied to their headings. The results follow them.
    """
    strategies = focus(model)[0]
    table = table[table["strategy"].isin(strategies)]
    effect, shown_as = model.effect, partial(parameter_label, model)
    if "parameter" in table:
        table = table.assign(parameter=table["parameter"].map(shown_as))
    cells = [table[column].map(figure).rename(shown_as(title)) for column, title in labels.items()]
    shown = {"Strategy": table["strategy"]} if len(strategies) > 1 else {}
    if len(model.compared) < 2:
        shown |= {
            effect.heading: levels(model, table, effect.column),
            "Cost": estimates(table, "cost"),
        }
    else:
        gain, cost = table[f"incremental_{effect.column}"], table["incremental_cost"]
        unsure = table["increments_in_doubt"]
        icers = list(map(partial(icer_cell, effect), estimates(table, "icer"), gain, cost, unsure))
        shown |= {
            effect.added_heading: estimates(table, f"incremental_{effect.column}"),
            "Incremental cost": estimates(table, "incremental_cost"),
            "ICER": icers,
        }
    return pd.concat([*cells, pd.DataFrame(shown, index=table.index)], axis=1)


def left_out_cells(model: Model, one_way: pd.DataFrame, spread: float | None) -> pd.DataFrame:
    """Return a row for each input that the one-way analysis did not vary, with the reason."""
    values = {name: figure(own.value) for name, own in model.named_inputs.items()}
    rows = [
        (parameter_label(model, name), why.capitalize(), values.get(name, ""))
        for why, names in left_out(model, one_way["parameter"], spread).items()
        for name in names
    ]
    return pd.DataFrame(rows, columns=["Input", "Why it was not varied", "Value"])


def grid_labels(table: pd.DataFrame) -> dict[str, str]:
    """Map each of the grid's columns `parameter.NAME` to the name."""
    return {c: c.removeprefix("parameter.") for c in table.columns if c.startswith("parameter.")}


SWAP_LABELS = {"parameter": "Input swapped", "from": "From", "to": "To"}
