"""`verify`, and its result."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from microsim.analyses.submission import Analysis
from microsim.analyses.verification.tables import verification
from microsim.display import Answer, Cells, Shown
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
    """The result of the black-box checks of a model."""

    model: Model
    plan: Plan
    manifest: dict[str, Any] = field(repr=False)
    checks: pd.DataFrame = field(repr=False)
    """A row for each `check`: what is `expected`, the `result` and what was `observed`.

    The result is pass, fail, or skipped if the check does not apply. It is saved as
    `verification.csv`.
    """
    command = "verify"

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return not (self.checks["result"] == "fail").any()

    @property
    def _is_caution(self) -> bool:
        return not self.passed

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

        caption = (
            "The verification checks. Each alters the scenario so that the right answer is known, "
            "like the black-box tests of the TECH-VER checklist. The checks test the model's "
            "arithmetic, not whether it describes the disease."
        )
        grid = Grid(
            self.checks.rename(columns=str.capitalize),
            caption,
            4,
            list(self.checks["result"] == "fail"),
        )
        return {"Verification": [Text(self.verdict(), "plain" if self.passed else "warning"), grid]}

    def _shown(self) -> Iterator[Shown]:
        checks = self.checks[["result", "check", "expected", "observed"]]
        yield from (self.model.name, Cells(checks.rename(columns=str.capitalize), 4))
        yield Answer(self.verdict())


@takes(RunOptions)
def verify(model: ModelLike, **options: Unpack[RunOptions]) -> Verification:
    """Test a model's arithmetic with black-box checks, like those of the TECH-VER checklist.

    TECH-VER is the technical verification checklist of Büyükkaramikli et al. (PharmacoEconomics
    2019).

    Most checks are exact, so two replications are the default. A failure raises no error: read
    `passed` on the result.

    - `utilities_of_one`: with utilities of 1 and no discounting, QALYs equal life-years.
    - `zero_costs`: with every cost removed, the total is 0 and health is unchanged.
    - `zero_discount`: with no discounting, a cost of 1 a year adds up to the life-years.
    - `no_mortality`: with every transition that can kill removed, everyone reaches the horizon.
    - `identical_strategies`: a copy of a strategy gives the same results.
    - `occupancy`: the shares in each process's states sum to 1 at all times.
    - `parameters_read`: every parameter is used, and no distribution is overridden by every
      strategy. A parameter whose `unread-parameter` warning is acknowledged may be spare.
    - `engines_agree`: the simpy and vector engines give 500 patients the same events. If the run
      is on the compiled engine, so does that.
    - `cohort_agrees`: in a cycle model, 50,000 patients are within 4.5 standard errors of the
      exact cohort.

    Args:
        model: The path of a scenario file, a `Scenario` or a `Model`.
    """
    model = prepare(model, options)
    settings = run_settings(model, options, replications=2)
    plan = plan_run(
        model, settings, options.get("engine"), repeats=MANY_RUNS, progress=options.get("progress")
    )
    checks = verification(model, plan, options.get("jobs"))
    return Verification(model, plan, manifest(model, plan), checks)
