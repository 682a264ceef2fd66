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
    "scenario.yaml simulates the fitted disease: run it with 'microsim run', or carry the "
    "uncertainty of these estimates through it with 'microsim psa'. It has no costs or utilities "
    "until you add them."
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
    return Page(name, source, {"Estimates": estimates, **rest, "Simulating it": [Text(_NEXT)]})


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
                spread_out(profiles, ["profile"], "covariate", values), "Each profile's covariates."
            ),
            Grid(
                spread_out(stays, ["profile"], "state", with_intervals(fit, stays)),
                f"Mean stay in each state, in {unit}.",
            ),
            Grid(
                cells(fit, rates, "Intensity", "profile", "from", "to"),
                "Intensities by profile",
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
    caption = f"P(t): the probability of being in each true state t {unit} later"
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
            "The share seen in each state (points) and expected to be (lines). A gap points to "
            "intensities that change with time, or to visits or drop-out that depend on the state.",
        ),
        Grid(counts, "Pairs of successive visits, by the state seen at the first and the second."),
        Text("states.csv has each patient's most probable path and state probabilities.", "note"),
    ]
    return {"Covariates": by_profile, "Over time": over_time, "Against the data": check}


def _discrete(fit: Fitted, spec: DiscreteSpec) -> Sections:
    matrix, (ax,) = panels(1, width=9)
    matrix.set_figheight(min(2 + 0.22 * len(fit.tables["initial"]), 16))
    plots.plot_transitions(fit, ax)
    initial, searches = fit.tables["initial"], fit.tables["starts"]
    starts = cells(fit, initial, "At the first visit", "state", shares=True)
    starts["Moves from it in the data"] = initial["moves"].map("{:,.0f}".format)
    picture, axes = panels(len(spec.tests))
    for test, ax in zip(spec.tests, axes, strict=True):
        plots.plot_prevalence(fit, test, ax, beside=False)
    searches = searches.assign(log_likelihood=searches["log_likelihood"].map("{:,.3f}".format))
    searches = searches.replace({"converged": {True: "yes", False: "no"}})
    searches.columns = ["Start", "Log-likelihood", "Rounds of EM", "Converged"]
    return {
        "Movers": [
            Picture("transitions", matrix, "Percent moving between true states in one step."),
            Grid(starts, "Movers' true states. A state with few moves has a poorly estimated row."),
        ],
        "Against the data": [
            Picture(
                "prevalence",
                picture,
                "Each test's results (points), and what the model expects (lines) given those "
                "patients' earlier visits and the tests listed before it.",
            ),
            Grid(searches, "The searches, of which the best is kept."),
            Text(
                "states.csv has each patient's most probable path and state probabilities.", "note"
            ),
        ],
    }


def _counts(fit: Fitted, spec: CountsSpec) -> Sections:
    starts = list(fit.tables["curves"]["start"].unique())[:_MOST_PANELS]
    picture, axes = panels(len(starts), across=1, height=3.6)
    for start, ax in zip(starts, axes, strict=True):
        plots.plot_probabilities(fit, start, None, ax)
    caption = "The crude probability of each path, with 95% intervals."
    caption += " Dashed lines follow from the published intensities." if spec.published else ""
    note = (
        f"The deviance from the counts is {fit.details['deviance']:,.3f}. The curves assume that "
        f"the intensities are {spec.intensities}, which one interval cannot test."
    )
    return {"Over time": [Picture("probabilities", picture, caption), Text(note, "note")]}
