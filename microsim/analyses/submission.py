"""What the analyses of a decision share: one report that holds the base case and any of them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from microsim.analyses.base_case.api import Results, run
from microsim.analyses.changes import change_table
from microsim.analyses.result import ModelResult
from microsim.analyses.validation.draws import FEWEST_DRAWS, MOST_DRAWS, with_draws
from microsim.keywords import like_command
from microsim.model import Model
from microsim.report.result import Contents, publish, stationery
from microsim.runs.options import RunOptions
from microsim.runs.plan import Plan

if TYPE_CHECKING:
    from microsim.report.page import Block, Page


class Analysis(ModelResult):
    """A result whose report also holds the base case, which is run when it is saved."""

    plan: Plan
    """The size, seed and engine of each run."""

    @abstractmethod
    def verdict(self) -> str:
        """The result in a few sentences, as at the top of the report."""

    @abstractmethod
    def sections(self) -> dict[str, list[Block]]:
        """The blocks that this analysis adds to a report, by heading."""

    @property
    def _labelled(self) -> Analysis:
        """The same result, with each strategy named by its label as reports and figures show it."""
        return self

    @property
    def _is_caution(self) -> bool:
        """Whether its verdict casts doubt on the base case, and so stands beside the answer."""
        return False

    def _page(self) -> Page:
        """Run the base case, and return its report with this analysis added."""
        size, plan = self._base_size(), self.plan
        return _page(run(self.model, seed=plan.seed, engine=plan.engine, jobs=1, **size), [self])

    def _base_size(self) -> dict[str, Any]:
        """Return the options that size the report's base case. With none, the scenario's hold."""
        return {}


@like_command
def write_report(
    results: Results,
    *analyses: Analysis,
    out: str | Path = "outputs",
    xlsx: bool = False,
    docx: bool = False,
    template: str | Path | None = None,
    jobs: int | None = 1,
    base: Model | None = None,
) -> list[Path]:
    """Write one report, and one set of tables, for a base case and its further analyses.

    If the analyses include a `psa` of at least 10 draws, the validation allows for the uncertainty
    of the inputs, using up to 2,000 draws. Returns the new names of any files of yours that were
    in the way, and so were renamed.

    Args:
        results: The result of `run`.
        analyses: The results of any of `psa`, `voi`, `sensitivity`, `verify` and `compare` on the
            same model. If two give different tables of one name, the later is numbered, as in
            `one_way_2.csv`.
        out: The folder to write into.
        xlsx: Whether to write the tables as one Excel workbook too.
        docx: Whether to write the report as a Word document too, `report.docx`.
        template: A `.docx` or `.dotx` file whose styles that takes. It implies `docx`.
        jobs: The number of worker processes for further simulation. None means all cores.
        base: The model against which the report lists any changed inputs. Default: the model as
            it was loaded, before any `set`, `inputs` or `threshold`.
    """
    stationery(docx, template)  # A bad template should stop it before it simulates.
    options = RunOptions(jobs=jobs, engine=results.plan.engine)
    for plan in (analysis.plan for analysis in analyses if analysis.command == "psa"):
        if plan.draws >= FEWEST_DRAWS:
            results = with_draws(results, min(plan.draws, MOST_DRAWS), plan.seed, options)
    tables = results.tables() | {"discounting": results._discounting(jobs)}
    if len(changes := change_table(results.model, base)):
        tables["changes"] = changes
    manifests, ranked = dict[str, Any](), dict(tables)
    files: list[str | Path] = [*results.model.files.checksums]
    for analysis in analyses:
        own = analysis._contents()
        _gather(tables, own.tables)
        _gather(ranked, {**own.tables, **own.ranked})
        _gather(manifests, {analysis.command: analysis.manifest})
        files += own.inputs
    page = partial(_page, results, analyses, with_discounting=True, base=base)
    manifest = results.manifest | manifests
    contents = Contents(
        dict.fromkeys(files), tables, manifest, page, model=results.model, ranked=ranked
    )
    return publish(out, "report", contents, xlsx=xlsx, docx=docx, template=template)


def _gather(found: dict[str, Any], more: Mapping[str, Any]) -> None:
    """Add the entries of `more` to `found`.

    One whose name is taken by a different entry gets a number, as in `one_way_2`.
    """
    for name, entry in more.items():
        names = (name if number == 1 else f"{name}_{number}" for number in count(1))
        found[next(n for n in names if n not in found or _is_same(found[n], entry))] = entry


def _is_same(first: Any, second: Any) -> bool:
    return bool(first.equals(second) if isinstance(first, pd.DataFrame) else first == second)


def _page(
    results: Results,
    analyses: Sequence[Analysis],
    with_discounting: bool = False,
    base: Model | None = None,
) -> Page:
    """Return the report of a base case and its further analyses, with strategies labelled."""
    from microsim.analyses.base_case.report import Addition, page

    shown = results._labelled
    further = [
        Addition(own.verdict(), own.sections(), own._is_caution)
        for own in (analysis._labelled for analysis in analyses)
    ]
    discounting = shown.discounting if with_discounting else None
    return page(shown, results.model, further, discounting, base)
