"""Where a report holds each item of the CHEERS 2022 checklist, and what its authors must add."""

from __future__ import annotations

from collections.abc import Collection

import pandas as pd

from microsim.analyses.base_case import words
from microsim.analyses.base_case.tables import RunTables
from microsim.report.page import NOTES, Block, Grid, Text

_SOURCE = (
    "The items are those of the Consolidated Health Economic Evaluation Reporting Standards 2022 "
    "(Husereau et al., BMJ 2022;376:e067975), which says in full what each asks. A shaded row is "
    "blank because this report does not hold the item: only the authors can answer it."
)
_MODEL = "Technical specification"
_UNCERTAINTY = ("Uncertainty", "Sensitivity", "Scenario analyses")


def cheers_blocks(run: RunTables, headings: Collection[str], results: str) -> list[Block]:
    """Return the checklist, with each item pointed to those of the `headings` that hold it.

    `results` is the heading of the report's main results.
    """
    model, scenario, has_costs = run.model, run.model.scenario, words.has_costs(run)
    is_valued = "qalys" in words.measures(run)
    checked = ["Validation"] * bool(model.cohorts) + ["Targets", "Verification", NOTES]
    items: list[tuple[str, Collection[str], str]] = [
        ("Title", [], ""),
        ("Abstract", ["Summary"], "The context and the methods"),
        ("Background and objectives", ["Summary"], "The context, and why the question matters"),
        ("Health economic analysis plan", [], ""),
        ("Study population", [_MODEL] * bool(scenario.population), "Traits that are not modelled"),
        ("Setting and location", [], ""),
        ("Comparators", [_MODEL] * (len(model.arms) > 1), "Why they were chosen"),
        ("Perspective", [], ""),
        ("Time horizon", [_MODEL] * bool(model.horizon), "Why it is long enough"),
        ("Discount rate", [_MODEL], "Why it was chosen"),
        ("Selection of outcomes", [results, "Other outcomes"], "Why they were chosen"),
        ("Measurement of outcomes", [], ""),
        ("Valuation of outcomes", [_MODEL, "Inputs"] * is_valued, "Whose values, and how elicited"),
        (
            "Measurement and valuation of resources and costs",
            [_MODEL, "Inputs"] * has_costs,
            "How the costs were estimated",
        ),
        (
            "Currency, price date, and conversion",
            [results] * bool(has_costs and scenario.currency),
            "The price date, and any conversion",
        ),
        ("Rationale and description of model", ["Model", _MODEL], "Why this structure, and access"),
        (
            "Analytics and assumptions",
            [_MODEL, "Extrapolation", *checked],
            "How data were analysed",
        ),
        ("Characterising heterogeneity", ["Subgroups"], "Why these subgroups"),
        ("Characterising distributional effects", [], ""),
        ("Characterising uncertainty", _UNCERTAINTY, "Any uncertainty that was left out"),
        ("Approach to engagement with patients and others", [], ""),
        ("Study parameters", ["Inputs", _MODEL], ""),
        ("Summary of main results", [results, "Disaggregated results"], ""),
        (
            "Effect of uncertainty",
            _UNCERTAINTY,
            "That of the horizon and discounting, if not shown",
        ),
        ("Effect of engagement with patients and others", [], ""),
        ("Study findings, limitations, generalisability, and current knowledge", [], ""),
        ("Source of funding", [], ""),
        ("Conflicts of interest", [], ""),
    ]
    rows = []
    for number, (item, sections, lacking) in enumerate(items, 1):
        where = "; ".join(section for section in sections if section in headings)
        rows.append((str(number), item, where, lacking if where else ""))
    cells = pd.DataFrame(rows, columns=["No.", "Item", "Reported in", "For the authors to add"])
    blank = list(cells["Reported in"] == "")
    return [Text(_SOURCE), Grid(cells, "The CHEERS 2022 checklist.", 4, blank)]
