"""The report of a panel fit."""

from __future__ import annotations

from microsim.estimation.panel import plots
from microsim.estimation.panel.spec import CountsSpec, DiscreteSpec
from microsim.estimation.panel.tables import Fitted
from microsim.estimation.panel.words import (
    cells,
    figure,
    headline,
    main_tables,
    spread_out,
    with_intervals,
)
from microsim.report.page import Block, Grid, Page, Picture, Text
from microsim.report.style import panels

Sections = dict[str, list[Block]]
_MOST_PANELS = 6
_NEXT = (
    "The file scenario.yaml simulates the fitted model. Run it with 'microsim run', or use "
    "'microsim psa' for a probabilistic sensitivity analysis with the uncertainty of these "
    "estimates. It has no costs or utilities until you add them."
)
_STATES = (
    "The file states.csv gives each patient's most probable sequence of true states, and the "
    "probability of each state at each visit."
)


def page(fit: Fitted, name: str, source: str) -> Page:
    estimates: list[Block] = [Text(headline(fit), "lead" if fit.converged else "warning")]
    estimates += [Text(str(warning), "warning") for warning in fit.warnings]
    for caption, table, text_columns in main_tables(fit):
        estimates += [Text(caption.rstrip("."), "heading"), Grid(table, "", text_columns)]
    if isinstance(fit.spec, CountsSpec):
        rest = _counts(fit, fit.spec)
    else:
        rest = _discrete(fit, fit.spec) if isinstance(fit.spec, DiscreteSpec) else _continuous(fit)
    return Page(
        name, source, {"Estimates": estimates, **rest, "Simulating the model": [Text(_NEXT)]}
    )


def _continuous(fit: Fitted) -> Sections:
    tables, unit = fit.tables, fit.time_unit
    by_profile: list[Block] = []
    if "hazard_ratios" in tables:
        picture, (ax,) = panels(1)
        picture.set_figheight(min(1 + 0.24 * len(tables["hazard_ratios"]), 30))
        plots.plot_hazard_ratios(fit, ax)
        by_profile.append(Picture("hazard_ratios", picture, "Hazard ratios with 95% intervals."))
    if (profiles := tables.get("profiles")) is not None:
        values = profiles["value"].map("{:.4g}".format).tolist()
        stays, rates = tables["mean_stays"], tables["intensities"]
        by_profile += [
            Grid(
                spread_out(profiles, ["profile"], "covariate", values),
                "The covariate values of each profile (a kind of patient).",
            ),
            Grid(
                spread_out(stays, ["profile"], "state", with_intervals(fit, stays)),
                f"Mean stay in each state, in {unit}.",
            ),
            Grid(
                cells(fit, rates, "Intensity", "profile", "from", "to"),
                f"Transition intensities per {unit[:-1]}, by profile",
                3,
                folded=True,
            ),
        ]

    moves = tables["probabilities"]
    names = list(moves["profile"].unique())[:_MOST_PANELS]
    picture, axes = panels(len(names))
    for profile, ax in zip(names, axes, strict=True):
        plots.plot_probabilities(fit, None, profile, ax, keyed=ax is axes[-1])
    moves = moves[moves["time"].isin(fit.details["times"])]
    shown = with_intervals(fit, moves, shares=True)
    wide = spread_out(
        moves.assign(time=moves["time"].map(figure)), ["profile", "time", "from"], "to", shown
    )
    caption = f"The probability of being in each true state, by {unit} since the starting state"
    over_time: list[Block] = [
        Picture("probabilities", picture, f"{caption}, with 95% intervals."),
        Grid(wide, caption, 3, folded=len(wide) > 12),
    ]

    picture, (ax,) = panels(1)
    plots.plot_prevalence(fit, None, ax)
    seen = tables["observed_transitions"]
    seen = seen[seen.groupby("from")["count"].transform("sum") > 0]
    counts = spread_out(seen, ["from"], "to", seen["count"].map("{:,}".format).tolist())
    check: list[Block] = [
        Picture(
            "prevalence",
            picture,
            "The share of patients in each state, as observed (points) and as the model expects "
            "(lines). A lasting gap may mean that intensities change with time, or that visits or "
            "drop-out depend on the state.",
        ),
        Grid(
            counts,
            "The number of pairs of successive visits, by the state observed at the earlier visit "
            "(rows) and at the later one (columns).",
        ),
        Text(_STATES, "note"),
    ]
    return {"Covariates": by_profile, "Over time": over_time, "Goodness of fit": check}


def _discrete(fit: Fitted, spec: DiscreteSpec) -> Sections:
    matrix, (ax,) = panels(1, width=9)
    matrix.set_figheight(min(2 + 0.22 * len(fit.tables["initial"]), 16))
    plots.plot_transitions(fit, ax)
    initial, searches = fit.tables["initial"], fit.tables["starts"]
    starts = cells(fit, initial, "At the first visit", "state", shares=True)
    starts["Steps from this state"] = initial["moves"].map("{:,.0f}".format)
    picture, axes = panels(len(spec.tests))
    for test, ax in zip(spec.tests, axes, strict=True):
        plots.plot_prevalence(fit, test, ax, beside=False)
    searches = searches.assign(log_likelihood=searches["log_likelihood"].map("{:,.3f}".format))
    searches = searches.replace({"converged": {True: "yes", False: "no"}})
    searches.columns = ["Start", "Log-likelihood", "Iterations", "Converged"]
    return {
        "Movers": [
            Picture(
                "transitions",
                matrix,
                "Movers' transition probabilities in percent, from the true state at one visit "
                "(rows) to that at the next (columns, numbered as the rows are).",
            ),
            Grid(
                starts,
                "Movers' true states at the first visit, and the estimated number of steps from "
                "each state in the data. Few steps mean imprecise transition probabilities.",
            ),
        ],
        "Goodness of fit": [
            Picture(
                "prevalence",
                picture,
                "The share of each test's results, as observed (points) and as the model expects "
                "(lines). The expected shares allow for the tested patients' earlier visits, and "
                "for their results at the same visit in tests that the model file lists earlier.",
            ),
            Grid(
                searches,
                "The searches from different starting values. The one with the highest "
                "log-likelihood is kept.",
            ),
            Text(_STATES, "note"),
        ],
    }


def _counts(fit: Fitted, spec: CountsSpec) -> Sections:
    starts = list(fit.tables["curves"]["start"].unique())[:_MOST_PANELS]
    picture, axes = panels(len(starts), across=1, height=3.6)
    for start, ax in zip(starts, axes, strict=True):
        plots.plot_probabilities(fit, start, None, ax)
    caption = "The crude probability of having taken each path, with 95% intervals."
    caption += " Dashed lines follow from the published intensities." if spec.published else ""
    note = (
        f"The deviance is {fit.details['deviance']:,.3f}, where 0 means that the model reproduces "
        f"the counts exactly. The curves assume that the intensities are {spec.intensities}, which "
        "counts from one interval cannot test."
    )
    return {"Over time": [Picture("probabilities", picture, caption), Text(note, "note")]}
