"""`verify`, and its result."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from microsim.analyses.submission import Analysis
from microsim.analyses.verification.tables import verification
from microsim.errors import listing
from microsim.model import Model
from microsim.model.loading import ModelLike
from microsim.runs.manifest import manifest
from microsim.runs.options import RunOptions, takes
from microsim.runs.plan import MANY_RUNS, Plan, plan_run, prepare, run_settings

if TYPE_CHECKING:
    from microsim.report.page import Block


@dataclass(frozen=True, eq=False)
class Verification(Analysis):
    """`checks` has a row for each check: what was expected, the result, and what was seen."""

    model: Model
    plan: Plan
    manifest: dict[str, Any] = field(repr=False)
    checks: pd.DataFrame = field(repr=False)
    command = "verify"

    @property
    def passed(self) -> bool:
        return not (self.checks["result"] == "fail").any()

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"verification": self.checks}

    def verdict(self) -> str:
        applied = self.checks[self.checks["result"] != "skipped"]
        if self.passed:
            return f"All {len(applied)} verification checks that apply pass."
        failed = applied.loc[applied["result"] == "fail", "check"]
        return f"{len(failed)} of {len(applied)} verification checks fail: {listing(failed)}."

    def sections(self) -> dict[str, list[Block]]:
        from microsim.report.page import Grid, Text

        caption = "Each check alters the scenario so that the answer is known, after TECH-VER."
        grid = Grid(
            self.checks.rename(columns=str.capitalize),
            caption,
            4,
            list(self.checks["result"] == "fail"),
        )
        return {"Verification": [Text(self.verdict(), "plain" if self.passed else "warning"), grid]}


@takes(RunOptions)
def verify(model: ModelLike, **options: Unpack[RunOptions]) -> Verification:
    """Apply reviewers' black-box checks. Most are exact, so two replications are the default."""
    model = prepare(model, options)
    settings = run_settings(model, options, replications=2)
    plan = plan_run(model, settings, options.get("engine"), repeats=MANY_RUNS)
    checks = verification(model, plan, options.get("jobs"))
    return Verification(model, plan, manifest(model, plan), checks)
