"""The report of a study of records. It holds totals only, and never a patient's identifier."""

from __future__ import annotations

from typing import Any

import pandas as pd

from microsim.registry import plots
from microsim.registry import words as cells
from microsim.registry.masking import HIDDEN
from microsim.registry.measures.population import PREVALENCE, SMR_BAND
from microsim.registry.tables import StudyTables
from microsim.registry.words import GROUPS
from microsim.report.page import Block, Grid, Page, Picture, Text
from microsim.report.style import panels


def page(result: StudyTables, manifest: dict[str, Any]) -> Page:
    spec = result.study.spec
    records = "Synthetic records" if spec.synthetic else "Records"
    subtitle = f"{records} from {spec.period.start} to {spec.period.end}. {spec.source or ''}"
    sections = {
        "Summary": _summary(result),
        "Cohort": _cohort(result),
        "Transitions": _transitions(result),
        "Survival": _survival(result),
        "Incidence, prevalence and mortality": _burden(result),
        "Costs": _costs(result),
        "Data quality": _quality(result),
        "Reproducing this study": _provenance(manifest),
    }
    return Page(spec.name, subtitle, sections)


def _groups(result: StudyTables) -> list[str]:
    """List the groups with the scenario's first. The other group's tables are folded away."""
    return sorted(result.baseline["group"].unique(), key=lambda g: g != result.scenario_group)


def _summary(result: StudyTables) -> list[Block]:
    spec = result.study.spec
    blocks: list[Block] = [Text(cells.headline(result), "lead")]
    if spec.synthetic:
        blocks.append(
            Text("These records are simulated. No figure describes real people.", "warning")
        )
    for warning in (*result.warnings, *result.acknowledged):
        # A warning's place is a file's path and a line, which belong to one person.
        text = f"{warning.cause[0].upper()}{warning.cause[1:]}. {warning.remedy}"
        blocks.append(Text(text, "warning") if warning in result.warnings else Text(text))
    blocks += [Text(spec.description)] if spec.description else []
    blocks.append(
        Text(
            "The file scenario.yaml is a simulation model with the transition rates and costs of "
            f"{GROUPS[result.scenario_group]}, and their uncertainty. Its time horizon is "
            f"{result.scenario['horizon']:g} years."
        )
    )
    if spec.mask_below > 1:
        note = (
            f"Counts from 1 to {spec.mask_below - 1} are masked, and {HIDDEN} hides the figures "
            "that would reveal one. Shares and rates follow the rounded counts. The CSV files "
            "and the scenario are neither masked nor rounded."
        )
        blocks.append(Text(note, "note"))
    return blocks


def _cohort(result: StudyTables) -> list[Block]:
    figure, (ax,) = panels(1)
    figure.set_figheight(0.3 + 0.45 * len(result.flow))
    plots.plot_flow(result, ax)
    blocks: list[Block] = [
        Picture(
            "flow",
            figure,
            "The selection of the cohort. Boxes show how many people remain, and arrows how many "
            "each step removes. A person is counted under the first step that removes them.",
        ),
        Grid(cells.flow_cells(result), "The selection as a table", folded=True),
        Text("Characteristics at the index date", "heading"),
    ]
    for group in result.baseline["group"].unique():
        caption = (
            f"Characteristics of {GROUPS[group]}, by state at the index date, when follow-up "
            "starts. A cell is a count (%), or a mean (standard deviation) and median."
        )
        blocks.append(Grid(cells.baseline_cells(result, group), caption, folded=group != "cohort"))
    return blocks


def _transitions(result: StudyTables) -> list[Block]:
    main, blocks = result.scenario_group, list[Block]()
    if count := len(cells.transition_rows(result, main).query("not hidden")):
        figure, (ax,) = panels(1)
        figure.set_figheight(0.9 + 0.26 * count)
        plots.plot_rates(result, main, ax)
        blocks.append(Picture("transition_rates", figure, f"Transition rates of {GROUPS[main]}."))
    strata = {
        (): "",
        ("age_class",): " by attained age",
        ("sex",): " by sex",
        ("age_class", "sex"): " by attained age and sex",
    }
    for group in _groups(result):
        for by, words in strata.items():
            table = cells.transition_cells(result, group, by)
            caption = f"Transition rates of {GROUPS[group]}{words}, per 1,000 person-years"
            blocks.append(Grid(table, caption, 2 + len(by), folded=bool(by) or group != main))
    return blocks


def _survival(result: StudyTables) -> list[Block]:
    captions = {
        "index": "Kaplan-Meier survival of the whole cohort by state at the index date, with 95% "
        "confidence bands.",
        "entry": "Survival of the patients who were ever in each state, from entering it or from "
        "the index date if that is later. A patient can be counted in several curves.",
    }
    blocks: list[Block] = []
    for since, caption in captions.items():
        figure, (ax,) = panels(1)
        figure.set_figheight(3.6)
        plots.plot_survival(result, "cohort", since, ax)
        if result.study.spec.mask_below > 1:
            caption += " Deaths are pooled over whole years, so that no step shows a small count."
        blocks.append(Picture(f"survival_since_{since}", figure, caption))
    for group in result.log_rank["group"].unique():
        tests, caption = cells.log_rank_cells(result, group), f"Log-rank tests in {GROUPS[group]}"
        blocks.append(Grid(tests, caption, 3, folded=group != "cohort"))
    return blocks


def _burden(result: StudyTables) -> list[Block]:
    spec = result.study.spec
    figure, axes = panels(2)
    for measure, ax in zip(("incidence", PREVALENCE), axes, strict=True):
        plots.plot_by_year(result, measure, ax)
    standard = "the source population"
    if spec.standard:
        standard = f"the study's standard ({spec.standard.source or 'no source given'})"
    rates = (
        "Brackets after a measure give the unit of its number at risk. Prevalence is measured on "
        f"{spec.period.end}. Rates are standardised by age and sex to {standard}. "
        "Men and women are given the same weights by age, so that their rates can be compared. A "
        "standardised rate is blank if one of its strata has nobody at risk."
    )
    ratios = (
        "The standardised mortality ratio (SMR) is observed over expected deaths, by state at the "
        "index date. Expected deaths follow from the death rates of everyone in the people file, "
        f"by sex and {SMR_BAND}-year age band."
    )
    return [
        Picture(
            "incidence_and_prevalence",
            figure,
            "Crude incidence and prevalence by calendar year, with 95% intervals. Prevalence "
            "counts only the cases that the records show, so it is too low in the first years if "
            "the files lack earlier history.",
        ),
        Grid(cells.population_cells(result), rates, 2),
        Grid(
            cells.population_cells(result, by_age=True),
            "Crude rates by age class and sex",
            3,
            folded=True,
        ),
        Text("Observed and expected deaths", "heading"),
        Grid(cells.ratio_cells(result), ratios, 2),
    ]


def _costs(result: StudyTables) -> list[Block]:
    if result.costs.empty:
        return []
    main, blocks = result.scenario_group, list[Block]()
    if not (rows := cells.cost_rows(result, main))["hidden"].all():
        figure, (ax,) = panels(1)
        figure.set_figheight(1 + 0.6 * rows["state"].nunique())
        plots.plot_costs(result, main, ax)
        caption = (
            f"Costs of {GROUPS[main]}, in the first year after entering a state and later. Lines "
            f"are 95% intervals of the total, from {result.study.spec.bootstrap.samples:,} "
            "bootstrap resamples of the patients."
        )
        blocks.append(Picture("costs", figure, caption))
    for group in _groups(result):
        caption = f"Cost per patient-year of {GROUPS[group]}"
        by_age = cells.cost_cells(result, group, by_age=True)
        blocks.append(Grid(cells.cost_cells(result, group), caption, 2, folded=group != main))
        blocks.append(Grid(by_age, f"{caption} by attained age", 2, folded=True))
    return blocks


def _quality(result: StudyTables) -> list[Block]:
    found = cells.quality_cells(result)
    caption = (
        "What the checks found, and the rule that was applied. The file data_quality.csv gives the "
        "place of one example of each finding in the data files."
    )
    return [
        Grid(found, caption, 3) if len(found) else Text("No check found a fault."),
        Grid(cells.quality_cells(result, found_only=False), "Every check", 3, folded=True),
        Grid(cells.code_cells(result), "How often each listed code was found", 3, folded=True),
    ]


def _provenance(manifest: dict[str, Any]) -> list[Block]:
    rows = [
        ("Bootstrap", "{samples:,} samples, seed {seed}".format(**manifest["bootstrap"])),
        *((file["name"], f"SHA-256 {file['sha256']}") for file in manifest["files"]),
        ("Versions", ", ".join(f"{name} {v}" for name, v in manifest["versions"].items())),
        ("Run at", manifest["created"]),
    ]
    return [Grid(pd.DataFrame(rows, columns=["Item", "Value"]), text_columns=2)]
