"""The report of a multi-state fit."""

from __future__ import annotations

import numpy as np

from microsim.estimation.survival import words as survival_cells
from microsim.estimation.survival.plots import panel_figure
from microsim.estimation.transitions import plots
from microsim.estimation.transitions import words as cells
from microsim.estimation.transitions.tables import TransitionTables
from microsim.report.page import Block, Grid, Page, Picture, Text


def page(result: TransitionTables) -> Page:
    sections = {
        "The model": _model(result),
        "Transitions": _transitions(result),
        "Balance of the arms": _balance(result),
        "Observed states": _states(result),
        "Simple conversions": _conversions(result),
    }
    return Page("Fitted transitions", cells.description(result), sections)


def _model(result: TransitionTables) -> list[Block]:
    blocks: list[Block] = [
        Text(cells.method(result), "lead"),
        *map(Text, cells.findings(result)),
        *(Text(str(warning), "warning") for warning in result.warnings),
    ]
    if np.ptp(result.histories.patient_weights) == 0:
        advice = "Run scenario.yaml to see how the whole model compares with the observed survival."
        blocks.append(Text(advice))
    if result.routes:
        chosen, caption = cells.chosen(result), "One family was fitted to each transition."
        if "Next best" in chosen:
            caption = (
                "The scenario uses the family with the lowest AIC for each transition. The figure "
                "in brackets is how much higher the next AIC is. AIC says nothing about the time "
                "after follow-up."
            )
        if any(route.fit.frailty for route in result.routes):
            caption += " Transitions that share a frailty have one AIC between them."
        blocks.append(Grid(chosen, caption, text_columns=2))
    return blocks


def _transitions(result: TransitionTables) -> list[Block]:
    if not result.routes:
        return []
    names, arms = [route.name for route in result.routes], len(result.histories.design.levels)
    caption = "Each chosen family over its Kaplan-Meier curve. The numbers at risk are of stays."
    if not result.settings.branch:
        caption += (
            " Competing transitions count as censoring, so a curve does not show the share of "
            "patients who avoid the transition."
        )
    if any(plots.follows_history(result, route) for route in result.routes):
        caption += (
            " Where a hazard depends on a patient's history or frailty, the fitted curve follows "
            "the stays that are still at risk at each time."
        )
    figure = panel_figure(result, plots.plot_route, names, 3.3 + 0.16 * arms, across=2)
    blocks: list[Block] = [Picture("transitions", figure, caption)]
    for route in result.routes:
        own = result.estimates_of(route)
        table, words = survival_cells.estimates(own, route.family)
        blocks += [
            Text(route.name, "heading"),
            Grid(table, f"{route.family}: {route.fit.formula}", words),
            Grid(survival_cells.ranking(route.comparison.ranking), "Every family", folded=True),
        ]
    return blocks


def _balance(result: TransitionTables) -> list[Block]:
    caption = (
        "Each arm's means at the start, before and after weighting. A difference is from the first "
        "arm, in standard deviations. One under 0.1 is usually thought small."
    )
    return [Grid(cells.balance(result), caption, text_columns=2)] if len(result.balance) else []


def _states(result: TransitionTables) -> list[Block]:
    figure = panel_figure(result, plots.plot_occupancy, result.histories.design.levels, 2.8)
    caption = (
        "Where patients went on leaving each state. Censoring hides late transitions, so these "
        "shares can be biased towards early ones."
    )
    shares = cells.shares(result)
    return [
        Picture("occupancy", figure, "The Aalen-Johansen estimate of the share in each state."),
        *([Grid(shares, caption, text_columns=3)] if len(shares) else []),
    ]


def _conversions(result: TransitionTables) -> list[Block]:
    states = list(result.conversions["state"].unique())
    return [
        Text(
            "Papers often turn the time in a state into one constant rate, from the median, from "
            "survival at one time, or from events over person-time. The three can be expected to "
            "agree only if the hazard is constant. --method writes a scenario from any of them."
        ),
        Picture(
            "conversions",
            panel_figure(result, plots.plot_conversions, states, 3.6, across=2),
            "The observed time in each state, and the curve that each constant rate implies.",
        ),
        Grid(
            cells.conversions(result),
            f"Rates are per {result.settings.time_unit[:-1]}. "
            "Mean stays are restricted to the longest observed stay.",
            text_columns=2,
        ),
    ]
