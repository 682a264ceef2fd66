"""The report from which a modeller chooses a survival curve."""

from __future__ import annotations

import pandas as pd

from microsim.estimation.survival import plots
from microsim.estimation.survival import words as cells
from microsim.estimation.survival.evidence_report import backtest_blocks, external_blocks
from microsim.estimation.survival.plots import panel_figure
from microsim.estimation.survival.tables import OBSERVED, SurvivalTables
from microsim.report.numbers import number, p_cell, p_text
from microsim.report.page import Block, Grid, Page, Picture, Text
from microsim.report.style import legend, panels


def page(result: SurvivalTables) -> Page:
    sections = {
        "Ranking": _ranking(result),
        "Fit to the data": _fit(result),
        "Extrapolation": _extrapolation(result),
        **({"External evidence": external_blocks(result)} if result.external else {}),
        **({"Back-test": backtest_blocks(result)} if result.backtested else {}),
        "Proportional hazards": _proportional_hazards(result),
        "Estimates": _estimates(result),
    }
    return Page("Choosing a survival curve", cells.description(result), sections)


def _ranking(result: SurvivalTables) -> list[Block]:
    lead, *cautions = cells.advice(result) if result.models else ["No family converged."]
    caption = (
        "A lower AIC or BIC means a better fit for the number of parameters. "
        "Log-likelihoods depend on the data's unit of time."
    )
    return [
        Text(lead, "lead"),
        *(Text(text, "warning") for text in (*cautions, *map(str, result.warnings))),
        Grid(
            cells.ranking(result.fits), caption, marked=list(result.fits["aic_rank"].fillna(0) == 1)
        ),
    ]


def _fit(result: SurvivalTables) -> list[Block]:
    if not result.models:
        return []
    blocks, groups = list[Block](), result.groups
    if result.sample.background is not None:
        text = (
            "The fits are of relative survival: they leave out the background hazard. The observed "
            "curves, hazards and tests count every death, so a good fit lies above the "
            "observed curve."
        )
        blocks.append(Text(text, "warning"))
    if origin := groups[0].origin:
        text = (
            "Patients enter late, so curves and means start from "
            f"{cells.span(origin, result.time_unit)}, when enough are at risk, and are "
            "conditional on reaching it. The fits use every row."
        )
        blocks.append(Text(text))
    figure = panel_figure(result, plots.plot_fit, list(result.models), 3.2 + 0.16 * len(groups), 2)
    caption = "Each family's fit over the observed curve, starting with the lowest AIC."
    if result.sample.design.covariates:
        caption += " A fitted curve is averaged over the covariates of its group's patients."
    return [*blocks, Picture("fits", figure, caption)]


def _extrapolation(result: SurvivalTables) -> list[Block]:
    names = [group.name for group in result.groups]
    return [
        Picture(
            "extrapolation",
            panel_figure(result, plots.plot_extrapolation, names),
            "After the trial ends, the curves are guided by the external cohort while it is "
            "followed."
            if result.external
            else "After follow-up ends, a curve rests only on its family's formula. "
            "--external adds evidence from a cohort that was followed for longer.",
        ),
        Picture(
            "hazard",
            panel_figure(result, plots.plot_hazard, names),
            "Each family's hazard, over the observed hazard in periods with about equal numbers "
            "of events.",
        ),
        Grid(
            cells.summary(result),
            "Median event-free time (95% interval), and restricted mean event-free time (standard "
            "error).",
            text_columns=2,
            marked=list(result.summary["family"] == OBSERVED),
        ),
    ]


def _proportional_hazards(result: SurvivalTables) -> list[Block]:
    figure, (ax,) = panels(1)
    entries = plots.plot_log_cumulative_hazard(result, ax)
    if len(entries) > 1:
        legend(ax, entries)
    caption = "Straight lines suggest a Weibull. Parallel lines suggest proportional hazards."
    blocks: list[Block] = [Picture("log_cumulative_hazard", figure, caption)]
    if test := result.log_rank:
        table = test.groups.round(1)
        caption = (
            f"Log-rank test: chi-square {test.chi_square:.2f} on {test.df} df, {p_text(test.p)}."
        )
        blocks.append(
            Grid(table.set_axis(["Group", "Patients", "Events", "Expected"], axis=1), caption)
        )
    if (cox := result.cox) is None:
        return [*blocks, Text(result.cox_note, "note")]
    terms, tests = cox.coefficients, cox.proportional_hazards()
    ratios = {
        "Term": terms["term"],
        "Hazard ratio": terms["hazard_ratio"].map(cells.figures),
        "95% interval": terms["lower"].map(cells.figures)
        + " to "
        + terms["upper"].map(cells.figures),
        "p": terms["p"].map(p_cell),
    }
    caption = "The Schoenfeld test. A small p is evidence that a hazard ratio changes with time."
    if (weights := result.sample.weights) and weights.robust:
        caption += (
            " Its variance is robust, unlike that of R's cox.zph, which takes weights as counts."
        )
    drift = {
        "Covariate": tests["covariate"],
        "Chi-square": tests["chi_square"].map(lambda value: number(value, 2)),
        "df": tests["df"],
        "p": tests["p"].map(p_cell),
    }
    return [
        *blocks,
        Text("Cox model", "heading"),
        Grid(pd.DataFrame(ratios), f"Efron's rule for ties. Concordance {cox.concordance:.3f}."),
        Grid(pd.DataFrame(drift), caption, marked=list(tests["p"] < 0.05)),
        Picture(
            "schoenfeld",
            panel_figure(result, plots.plot_schoenfeld, list(terms["term"]), 2.6),
            "Scaled Schoenfeld residuals. If hazards are proportional, the trend is flat.",
        ),
    ]


def _estimates(result: SurvivalTables) -> list[Block]:
    blocks: list[Block] = []
    for name, fit in result.models.items():
        table, words = cells.estimates(result.estimates, name)
        use = f"In a scenario: hazard: {{fit: {name.replace(':', '_')}.json}}"
        if fit.covariates:
            use = f"Parameters are at covariates of 0 and reference levels. {use}"
        blocks += [Text(name, "heading"), Text(fit.form.formula), Grid(table, use, words)]
    return blocks
