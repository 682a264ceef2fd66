"""`voi`, and its result."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import pandas as pd

from microsim.analyses.base_case.words import incremental_cells
from microsim.analyses.psa import api as probabilistic
from microsim.analyses.psa.api import Psa, named_groups
from microsim.analyses.psa.tables import PsaTables
from microsim.analyses.research.studies import studies_at
from microsim.analyses.submission import Analysis
from microsim.analyses.voi import words
from microsim.analyses.voi.sources import OutsideDraws, finished, outside
from microsim.analyses.voi.tables import ValuedStudy, perfect_information, valued_studies
from microsim.display import Answer, Cells, Shown
from microsim.errors import InputError, Place, Problem, listing
from microsim.model import Model
from microsim.model.loading import ModelLike, as_model
from microsim.report.result import Contents, axes_or_new
from microsim.runs.manifest import manifest
from microsim.runs.options import LongRunOptions, takes
from microsim.runs.plan import Plan
from microsim.runs.totals import draw_parameters
from microsim.scenario.document import Origins
from microsim.scenario.schema import Scenario
from microsim.scenario.schema.basics import Part, Text
from microsim.scenario.schema.research import Research
from microsim.scenario.shape import ShapeCheck
from microsim.scenario.yaml_files import read_checked
from microsim.tables import Table, read_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Block, Page

ResearchLike: TypeAlias = Research | Mapping[str, Any] | str | Path

TABLES = ("perfect_information", "evsi", "studies")
OF_A_TABLE = ("psa_incremental", "acceptability", "evpi", "evppi")
"""The further tables that are written for another tool's PSA, laid out as `psa` writes them."""
_EVSI = ["study", "size", "evsi", "evsi_se", "population_evsi", "cost", "enbs"]
_RECORDED = (
    "format",
    "created",
    "seed",
    "strategies",
    "currency",
    "threshold",
    "files",
    "versions",
)
"""The keys of a manifest that mean something for a table of draws."""
_DRAWS = 1000
_SETTLED = ("seed", "patients", "replications", "sampling", "precision", "resume")
"""The options that a finished PSA has settled."""
_FOR_A_TABLE = ("threshold", "seed", "jobs", "progress", "checkpoints")


@dataclass(frozen=True, eq=False)
class Voi(Analysis):
    """The value of information: of perfect knowledge, and of each proposed study.

    Values are amounts of money at the threshold, and a column that ends in `_se` is a standard
    error. A figure that needs a `population` or a `cost` is empty without it. The tables of the
    PSA itself are saved only where they come from another tool's draws.
    """

    model: Model
    plan: Plan
    manifest: dict[str, Any] = field(repr=False)
    warnings: tuple[Problem, ...] = field(repr=False)
    """Doubts that arose from the draws, or from reading their table."""
    perfect_information: pd.DataFrame = field(repr=False)
    """A row for each `parameter` or group, with its expected value of partial perfect information
    (EVPPI) as `value` for one patient, and `population_value`. The first row, `(all)`, is the
    expected value of perfect information (EVPI), less any simulation noise that can be removed."""
    psa: Psa | None = field(repr=False)
    """The probabilistic sensitivity analysis, if this call ran one. Give it to another call as
    `psa`, to value other studies without running it again."""
    _draws: PsaTables = field(repr=False)
    _valued: tuple[ValuedStudy, ...] = field(repr=False)
    command = "voi"

    @property
    def evsi(self) -> pd.DataFrame:
        """A row for each `study` and `size`, with its expected value of sample information.

        `evsi` is for one patient. `population_evsi` is for all who come after the study's `delay`,
        and `enbs`, the expected net benefit of sampling, is that less the study's `cost`.
        """
        tables = [valued.table for valued in self._valued] or [pd.DataFrame(columns=_EVSI)]
        return pd.concat(tables, ignore_index=True)

    @property
    def studies(self) -> pd.DataFrame:
        """A row for each `study`, with the `parameters` on which its results can depend.

        No size is worth more than their `evppi`. `population` is the discounted number of patients
        who come after its `delay`, in years. `best_size` has the highest `enbs` of the sizes that
        were tried, and is empty if none is above 0.
        """
        rows = [
            {"study": own.study.name, "parameters": "; ".join(own.parameters)}
            | {"evppi": own.ceiling.value[0], "evppi_se": own.ceiling.error[0]}
            | {"delay": own.study.delay, "population": own.patients, "best_size": own.best}
            | (own.enbs.loc[own.best].to_dict() if own.best else {})
            for own in self._valued
        ]
        columns = ["study", "parameters", "evppi", "evppi_se", "delay", "population", "best_size"]
        table = pd.DataFrame(rows, columns=[*columns, "enbs", "enbs_se"])
        return table.astype({"best_size": "Int64"})

    @property
    def psa_incremental(self) -> pd.DataFrame:
        """The incremental analysis of the means over the draws, which shows the frontier."""
        return self._of_draws("psa_incremental")

    @property
    def acceptability(self) -> pd.DataFrame:
        """The cost-effectiveness acceptability curves, with the columns that `Psa` describes."""
        return self._of_draws("acceptability")

    @property
    def evpi(self) -> pd.DataFrame:
        """The EVPI for one patient at each threshold, with the columns that `Psa` describes."""
        return self._of_draws("evpi")

    @property
    def evppi(self) -> pd.DataFrame:
        """The EVPPIs for one patient at each threshold, with the columns that `Psa` describes."""
        return self._of_draws("evppi")

    def _of_draws(self, name: str) -> pd.DataFrame:
        """Return a table of the PSA without its life-years, which saved draws lack.

        For another tool's draws the columns about simulation noise go too, since that is not known.
        """
        table = getattr(self._draws, name)
        unknown = "life_years|noise" if isinstance(self._draws, OutsideDraws) else "life_years"
        return table.drop(columns=table.filter(regex=unknown).columns)

    def tables(self) -> dict[str, pd.DataFrame]:
        names = TABLES + OF_A_TABLE * isinstance(self._draws, OutsideDraws)
        return {name: getattr(self, name) for name in names}

    def sections(self) -> dict[str, list[Block]]:
        from microsim.analyses.voi.report import research_blocks

        blocks = research_blocks(self._draws, self.perfect_information, self._valued)
        return {"The value of research": blocks}

    def verdict(self) -> str:
        conclusions = (words.conclusion(self._draws, valued) for valued in self._valued)
        return " ".join([words.headline(self._draws, self.perfect_information), *conclusions])

    def plot_evsi(self, ax: Axes | None = None) -> Axes:
        """Draw each study's EVSI for one patient against its size, on `ax` or new axes."""
        from microsim.analyses.voi import plots

        return plots.plot_evsi(self.model, self._valued, axes_or_new(ax))

    def plot_enbs(self, ax: Axes | None = None) -> Axes:
        """Draw each study's expected net benefit against its size, on `ax` or new axes."""
        from microsim.analyses.voi import plots

        return plots.plot_enbs(self.model, self._valued, axes_or_new(ax))

    def _contents(self) -> Contents:
        table = [self._draws.table.file] if isinstance(self._draws, OutsideDraws) else []
        inputs = [*table, *self.model.files.checksums]
        checkpoint = self.psa._checkpoint if self.psa else None
        return replace(super()._contents(), inputs=inputs, checkpoint=checkpoint)

    def _page(self) -> Page:
        from microsim.analyses.voi.report import decision_blocks
        from microsim.report.page import Page, Text

        answer: list[Block] = [Text(words.headline(self._draws, self.perfect_information), "lead")]
        answer += [Text(words.conclusion(self._draws, valued), "lead") for valued in self._valued]
        answer += [Text(str(doubt), "warning") for doubt in self._doubts()]
        decision = decision_blocks(self._draws) if isinstance(self._draws, OutsideDraws) else []
        sections = {"The answer": answer, "The decision": decision} | self.sections()
        return Page(
            self.model.name, f"The value of research, from {self.plan.draws:,} draws", sections
        )

    def _shown(self) -> Iterator[Shown]:
        model, draws, perfect = self.model, self._draws, self.perfect_information
        yield model.name
        if isinstance(draws, OutsideDraws):
            yield words.what_was_read(draws)
            yield Cells(incremental_cells(model, draws.psa_incremental), 3)
        caption, cells, _ = words.perfect_cells(draws, perfect)
        yield from (words.population(model), f"{caption}:", Cells(cells))
        if self._valued:
            caption, cells, _ = words.study_cells(self._valued)
            yield from (words.design(model, valued) for valued in self._valued)
            yield from (f"{caption}:", Cells(cells))
        yield Answer(words.headline(draws, perfect))
        yield from (Answer(words.conclusion(draws, valued)) for valued in self._valued)
        yield from (*words.cautions(draws, perfect, self._valued), words.READING, "")


@takes(LongRunOptions)
def voi(
    model: ModelLike | Psa | pd.DataFrame,
    draws: int | None = None,
    *,
    psa: Psa | str | Path | None = None,
    research: Research | Mapping[str, Any] | str | Path | None = None,
    evppi: Sequence[str | Sequence[str]] = (),
    strategy: Mapping[str, Sequence[str]] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    **options: Unpack[LongRunOptions],
) -> Voi:
    """Value perfect information and each study in the scenario's `research`, at its threshold.

    It runs a probabilistic sensitivity analysis (PSA), unless it is given one, and regresses the
    results on the parameters. Each study is then simulated for thousands of parameter values, to
    find how much better the decision would be with its results.

    Args:
        model: The path of a scenario file, a `Scenario` or a `Model`; or the result of `psa`; or
            another tool's PSA, as a data frame or the path of a table. That has a row for each
            draw, columns such as `cost_NAME` and `qalys_NAME` for each strategy, and a column for
            each parameter. It needs a `threshold`.
        draws: How many times to draw the parameters. Default: 1,000.
        psa: A finished PSA of this scenario: the result of `psa`, or the folder into which `psa`
            or `report` wrote. It is refused if the model has changed since.
        research: What the scenario's key `research` could hold, to use in its place. It may be the
            path of a YAML file that has that key, and optionally `currency`.
        evppi: Groups of parameters to value together, as for `psa`.
        strategy: For a table, each strategy's columns of costs and of effects, such as
            `{"usual": ("c1", "e1"), "new": ("c2", "e2")}`. More effect must be better.
        decimal: The decimal mark of a table, if it is in doubt.
        sheet: The sheet of a workbook, or the data frame of an R workspace, that holds the table.
        encoding: The code page of a table. Default: guessed.
    """
    reading: dict[str, Any] = {"decimal": decimal, "sheet": sheet, "encoding": encoding}
    if _is_table(model):
        unused = {key: value for key, value in options.items() if key not in _FOR_A_TABLE}
        _refuse(unused | {"draws": draws, "psa": psa}, "a table of draws")
        source: PsaTables = _of_table(read_table(model, (), **reading), strategy, research, options)
    else:
        _refuse(reading | {"strategy": strategy}, "a scenario")
        if isinstance(model, Psa):
            _refuse({"psa": psa}, "a finished PSA")
            psa = model
        stated = as_model(model.model if isinstance(model, Psa) else model, options)
        source = _of_model(_with_research(stated, research), draws, psa, evppi, options)
    ran = source if psa is None and isinstance(source, Psa) else None
    record = manifest(source.model, source.plan) | {"sampling": source.model.sampling}
    if isinstance(source, OutsideDraws):
        table = {"name": Path(source.table.file).name, "sha256": source.table.sha256}
        record = {key: record[key] for key in _RECORDED} | {"files": [table, *record["files"]]}
    if (groups := source.groups | named_groups(evppi, source.values)) != source.groups:
        source = replace(source, groups=groups)
    perfect, valued = perfect_information(source), tuple(valued_studies(source, options))
    record["draws"], warnings = source.plan.draws, getattr(source, "warnings", ())
    return Voi(source.model, source.plan, record, warnings, perfect, ran, source, valued)


def _of_table(
    table: Table,
    strategies: Mapping[str, Sequence[str]] | None,
    research: ResearchLike | None,
    options: LongRunOptions,
) -> OutsideDraws:
    """Return the draws in another tool's table, with a stand-in model that holds `research`."""
    threshold, seed = options.get("threshold"), options.get("seed")
    if threshold is None:
        cause, remedy = "a table of draws has none of its own", "Give one (--threshold)."
        raise InputError.at(Place(item="threshold"), cause, remedy)
    draws = outside(table, strategies, threshold, seed)
    model = _with_research(draws.model, research, has_patients=False)
    return replace(draws, model=replace(model, warnings=()))  # They would be about the stand-in.


def _of_model(
    model: Model,
    draws: int | None,
    psa: Psa | str | Path | None,
    evppi: Sequence[str | Sequence[str]],
    options: LongRunOptions,
) -> PsaTables:
    """Return the model's PSA: the finished `psa` if one is given, and otherwise a new one.

    Any fault that can be found in the research is raised before the PSA is run.
    """
    if problem := obstacle(model):
        raise InputError(problem)
    named_groups(evppi, values := draw_parameters(model, _DRAWS, model.scenario.run.seed))
    studies_at(model, values)
    if psa is None:
        # The model already holds these changes, which must not be made twice.
        options = options | {"set": None, "inputs": None, "threshold": None, "cycle_length": None}
        return probabilistic.psa(model, _DRAWS if draws is None else draws, evppi=evppi, **options)
    _refuse({key: options.get(key) for key in _SETTLED} | {"draws": draws}, "a finished PSA")
    return psa if isinstance(psa, Psa) and psa.model is model else finished(model, psa, options)


def _is_table(source: object) -> bool:
    """Whether `voi` reads this as a table of draws: any file but YAML or JSON, or a data frame."""
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() not in (".yaml", ".yml", ".json")
    return not isinstance(source, Model | Scenario | Psa)


def obstacle(model: Model) -> Problem | None:
    """Return the reason why information cannot be valued for this model, or None if it can."""
    place = model.origins.place(("research",) if model.scenario.research else ())
    if model.threshold is None:
        return Problem(place, "research cannot be valued without a threshold", "Give `threshold`.")
    if len(model.compared) < 2:
        cause = "research has no value without two strategies to choose between"
        return Problem(place, cause, "Add one to `strategies` or `compare`.")
    for name, study in (model.scenario.research.studies if model.scenario.research else {}).items():
        if study.trial and (lacking := set(study.trial.strategies) - set(model.strategies)):
            cause = f"the study '{name}' needs {listing(sorted(lacking))}, which is left out"
            return Problem(place, cause, "Add it to --strategies.")
    if not any(group.drawn or group.fault for group in model.uncertainty):
        cause = "no parameter is uncertain, so there is nothing for research to find"
        return Problem(place, cause, "Give some a `distribution`.")
    return None


def _refuse(given: Mapping[str, object], what: str) -> None:
    """Raise `InputError` if any of these options was given, since it would change nothing."""
    if names := [
        name
        for name, value in given.items()
        if value is not None and value is not False and value != {}
    ]:
        raise InputError.at(
            Place(item=listing(names)), f"this does not apply to {what}", "Leave it out."
        )


class _ResearchFile(Part):
    """A file that holds `research` by itself."""

    research: Research
    currency: Text | None = None


def _with_research(model: Model, given: ResearchLike | None, has_patients: bool = True) -> Model:
    """Return the model with this `research` in place of its own, after the same checks.

    Unless it `has_patients`, a study that simulates a trial is refused.
    """
    if given is None:
        return model
    files, origins = copy.deepcopy(model.files), Origins()
    keys: _ResearchFile | None
    if isinstance(given, str | os.PathLike):
        keys, origins = read_checked(given, _ResearchFile, files)
    else:
        check = ShapeCheck(origins)
        keys = check.salvage(_ResearchFile, {"research": copy.deepcopy(given)})
        if keys is None or check.problems:
            raise InputError(*check.problems)
    for name, study in keys.research.studies.items():
        if study.trial and not has_patients:
            place = origins.place(("research", "studies", name, "trial"))
            cause = "a table of draws has no patients to simulate in a trial"
            raise InputError.at(place, cause, "Use `binomial`, `normal`, `poisson` or a function.")
    if len({keys.currency, model.scenario.currency} - {None}) > 1:
        cause = f"this is {keys.currency}, but the scenario is in {model.scenario.currency}"
        raise InputError.at(origins.place(("currency",)), cause, "Convert the study's costs.")
    lines = {path: at for path, at in model.origins.lines.items() if path[:1] != ("research",)}
    lines |= {path: at for path, at in origins.lines.items() if path}
    changes = {"research": keys.research, "currency": keys.currency or model.scenario.currency}
    model = replace(model, origins=replace(model.origins, lines=lines), files=files)
    return model.changed(model.scenario.model_copy(update=changes))
