"""The report of `validate`, and the section that it shares with the report of a run."""

from __future__ import annotations

import pandas as pd

from microsim.analyses.cautions import cycle_cautions
from microsim.analyses.measures.report import target_blocks
from microsim.analyses.measures.targets import targets, targets_of
from microsim.analyses.plotting import merged
from microsim.analyses.validation.findings import findings, validation_warnings
from microsim.analyses.validation.independence import observations
from microsim.analyses.validation.observed import Observation
from microsim.analyses.validation.plots import plot_difference, plot_risk_groups, plot_validation
from microsim.analyses.validation.risks import Risks
from microsim.analyses.validation.tables import validation, validation_summary
from microsim.analyses.validation.words import (
    by_scale,
    caveats,
    group_cells,
    headline,
    risk_findings,
    score_cells,
    simulated,
    summary_cells,
    time_cells,
)
from microsim.model import Model
from microsim.model.observed import PatientRows
from microsim.report.page import Block, Grid, Page, Picture, Text
from microsim.report.provenance import provenance
from microsim.report.style import legend, panels, share_scale
from microsim.runs.run import Run

_COHORT_KINDS = {
    "calibration": "The model's parameters were fitted to these patients, so agreement is to be "
    "expected and the p-values are too large.",
    "internal": "These patients supplied the model's inputs. Agreement shows that the model "
    "reproduces its own data, not that it can predict other patients.",
    "external": "These patients are listed as having played no part in building the model.",
}
_SUMMARY_CAPTION = (
    "The model against each cohort. "
    "The verdict is a miss if a test of observed against expected events, up to the last time "
    "compared, gives p < 0.05, unless the largest gap is within a stated tolerance. The ratio is of"
    " observed to expected events. The largest gap (in percentage points unless it says otherwise, "
    "with its time) and the difference in restricted mean survival (for an incidence, in time "
    "lost) are the model minus the observed. For published figures, both means join the same few "
    "points by straight lines. Brackets hold 95% intervals. A pass is weak if the ratio's interval "
    "excludes 1."
)
_AS_FITTED = (
    " The verdict and its p allow for the uncertainty of the model's inputs. The verdict as "
    "fitted, the expected events and the ratio treat them as exact."
)
_TIME_CAPTION = (
    "The model against the observed figures at each time. "
    "Even a correct model falls outside about 1 in 20 of the observed 95% intervals. Borderline "
    "means that Monte Carlo error could put the prediction on either side of the interval's edge. "
    "If the model is right, 95% of cohorts of this size fall in the expected range."
)
_MOST_OPEN_ROWS = 30


def page(run: Run, risks: Risks) -> Page:
    sections = _of_cohorts(run, risks) if run.model.cohorts else {}
    figures = targets(run.model, run.tally.measures, run.tally.target_draws)
    notes = [] if run.model.cohorts else _notes(run.model)
    sections["Targets"] = [*notes, *target_blocks(run.model, figures)]
    sections["Reproducing this run"] = provenance(run)
    return Page(run.model.name, f"Validation of {simulated(run)}.", sections)


def _notes(model: Model) -> list[Block]:
    return [Text(str(note), "warning") for note in (*model.warnings, *cycle_cautions(model))]


def _of_cohorts(run: Run, risks: Risks) -> dict[str, list[Block]]:
    model, summary = run.model, validation_summary(run.model, run.tally)
    answer: list[Block] = [Text(headline(summary), "lead")]
    answer += _notes(model)
    figure, axes = panels(len(summary), height=3.1)
    for name, ax in zip(summary["cohort"], axes, strict=True):
        plot_difference(run, name, ax)
    caption = "The model minus the observed, with 95% intervals that include Monte Carlo error"
    caption += " and the uncertainty of the inputs." if run.tally.cohort_draws else "."
    answer += validation_blocks(run, validation(model, run.tally), summary, absent_kinds=False)
    return {
        "Validation": answer,
        "Differences": [Picture("validation_differences", figure, caption)],
        **({"Individual risks": _risk_blocks(risks, model)} if len(risks.scores) else {}),
    }


def validation_blocks(
    run: Run, tables: pd.DataFrame, summaries: pd.DataFrame, absent_kinds: bool = True
) -> list[Block]:
    """Return the findings, figure and tables for each kind of cohort.

    `tables` and `summaries` are the run's `validation` and `validation_summary`. With
    `absent_kinds`, it also says if there is no internal cohort or no external one.
    """
    model, unit = run.model, run.model.scenario.time_unit
    if not model.cohorts:
        nothing = Text(
            "The scenario lists no observed cohorts, so nothing was validated.", "warning"
        )
        return [] if any(targets_of(model)) else [nothing]
    blocks: list[Block] = [Text(str(w), "warning") for w in validation_warnings(model, run.tally)]
    for kind, meaning in _COHORT_KINDS.items():
        heading = Text(f"{kind.capitalize()} cohorts", "heading")
        cohorts = [seen for seen in observations(model) if seen.kind == kind]
        if not cohorts:
            if absent_kinds and kind != "calibration":
                blocks += [heading, Text("The scenario lists none.")]
            continue
        table, summary = (rows[rows["kind"] == kind] for rows in (tables, summaries))
        remarks = findings(table, summary, unit)
        within = "agrees with" if run.tally.cohort_draws else "is inside"
        verdict = "" if remarks else f" Every prediction {within} the observed 95% interval."
        blocks += [heading, Text(meaning + verdict), *(Text(r, "warning") for r in remarks)]
        cells = summary_cells(summary, unit).drop(columns="Kind")
        blocks += [
            _picture(run, kind, cohorts),
            Grid(
                cells,
                _SUMMARY_CAPTION + _AS_FITTED * ("As fitted" in cells),
                2,
                list(summary["verdict"] == "miss"),
            ),
            *(_time_grid(rows, unit) for rows in by_scale(table)),
            *(
                Text(caveat, "note")
                for caveat in caveats(summary.replace({"kind": {"calibration": ""}}))
            ),
            *_descriptions(model, cohorts),
        ]
    return blocks


def _risk_blocks(risks: Risks, model: Model) -> list[Block]:
    unit, blocks = model.scenario.time_unit, list[Block]()
    for index, name in enumerate(risks.groups["cohort"].unique(), 1):
        figure, (ax,) = panels(1, height=4.2)
        legend(ax, plot_risk_groups(risks.groups, name, unit, ax))
        caption = "Patients grouped by predicted risk, with 95% intervals of the observed risk."
        blocks.append(Picture(f"risk_groups_{index}", figure, caption))
    caption = (
        "A calibration slope of 1 means that the risks are spread as widely as they should be. A "
        "concordance of 0.5 is no better than chance. The Brier score is the mean squared error of "
        "the risks, so lower is better, and the null score comes from giving everyone the cohort's "
        "own risk. The scores treat the model's inputs as exact."
    )
    return [
        *map(Text, risk_findings(risks.scores, unit)),
        *blocks,
        Grid(score_cells(risks.scores, unit), caption),
        Grid(group_cells(risks.groups, unit), "Each risk group", folded=True),
    ]


def _picture(run: Run, kind: str, cohorts: list[Observation]) -> Picture:
    figure, axes = panels(len(cohorts), height=3.5)
    pairs = zip(cohorts, axes, strict=True)
    entries = merged(plot_validation(run, seen.cohort.name, ax) for seen, ax in pairs)
    share_scale(axes)
    columns = 3 if len(entries) > 4 or len(cohorts) == 1 else 4
    legend(figure, entries, loc="outside lower center", ncols=columns)
    return Picture(f"validation_{kind}", figure, f"The model against each {kind} cohort.")


def _time_grid(table: pd.DataFrame, unit: str) -> Grid:
    folded = len(table) > _MOST_OPEN_ROWS
    marked = list(table["verdict"].isin(["too_low", "too_high"]))
    caption = "The comparison at each time" if folded else _TIME_CAPTION
    return Grid(time_cells(table, unit), caption, 2, marked, folded)


def _descriptions(model: Model, cohorts: list[Observation]) -> list[Block]:
    """Return notes on what was compared in each cohort, and on its source.

    Cohorts whose notes would be the same share one.
    """
    processes, names = model.common.processes, dict[str, list[str]]()
    for seen in cohorts:
        cohort = seen.cohort
        cause, until, counted = (
            ", ".join(processes[p].states[s].name for p, s in states)
            for states in (
                cohort.cause,
                sorted(set(cohort.endpoint) - set(cohort.cause)),
                cohort.counted,
            )
        )
        endpoint = f"time to {until} or death" if until else "overall survival"
        if cause:
            endpoint = f"incidence of {cause} before {until + ' or ' if until else ''}other death"
        tolerance = cohort.tolerance and f"{100 * cohort.tolerance:g} points"
        if counted:
            endpoint = f"the mean number of transitions to {counted}, which death stops"
            tolerance = cohort.tolerance and f"{cohort.tolerance:g} per patient"
        parts = [
            endpoint,
            cohort.subgroup_text and f"where {cohort.subgroup_text}",
            tolerance and f"with a tolerance of {tolerance}",
            isinstance(seen.data, PatientRows)
            and bool(seen.data.covariates)
            and f"simulated with each patient's own {', '.join(seen.data.covariates)}",
            seen.form == "digitised" and "in patients rebuilt from a digitised curve",
        ]
        text = ", ".join(part for part in parts if isinstance(part, str))
        text = " ".join([f"{text}.", *seen.changes, f"Source: {cohort.source or 'none given.'}"])
        names.setdefault(text, []).append(cohort.name)
    return [
        Text(f"Compared for {', '.join(these)}: {text}", "note") for text, these in names.items()
    ]
