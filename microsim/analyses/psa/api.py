"""`psa`, and its result."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from microsim.analyses.arguments import checked_draws
from microsim.analyses.psa.tables import TABLES, PsaTables
from microsim.analyses.submission import Analysis
from microsim.display import Answer, Cells, Shown
from microsim.errors import InputError, Place, Problem, suggest
from microsim.model.checks.catalogue import find_warnings
from microsim.model.fingerprint import fingerprint
from microsim.model.labels import with_labelled_strategies
from microsim.model.loading import ModelLike
from microsim.report.result import axes_or_new
from microsim.runs.checkpoint import Checkpoint
from microsim.runs.manifest import manifest
from microsim.runs.options import LongRunOptions, takes
from microsim.runs.plan import MANY_RUNS, plan_run, prepare, settings_for_draws
from microsim.runs.precision import FEWEST_DRAWS, Precision
from microsim.runs.runner import long_run
from microsim.runs.totals import draw_parameters, naming_the_draw, redrawn, run_totals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Block

MAX_DRAWS = 1_000_000


@dataclass(frozen=True, eq=False)
class Psa(PsaTables, Analysis):
    """The result of a probabilistic sensitivity analysis.

    Costs and quality-adjusted life-years (QALYs) are per patient and discounted. `nmb` is net
    monetary benefit, and a column that ends in `_se` is a Monte Carlo standard error. If the
    scenario names another `effect`, the columns of QALYs are called `effect`.
    """

    manifest: dict[str, Any] = field(repr=False)
    warnings: tuple[Problem, ...] = field(repr=False)
    """Doubts that arose from the draws, such as fitted curves that had to be drawn again."""
    _checkpoint: Checkpoint | None = field(default=None, repr=False)
    _asked: tuple[str, ...] = field(default=(), repr=False)
    """The labels of the groups whose EVPPI was asked for."""
    command = "psa"

    @property
    def _labelled(self) -> Psa:
        if with_labelled_strategies(self.model) is self.model:
            return self  # With the tables that it has already worked out.
        totals = replace(self.totals, model=with_labelled_strategies(self.totals.model))
        return replace(self, model=with_labelled_strategies(self.model), totals=totals)

    def tables(self) -> dict[str, pd.DataFrame]:
        own = [
            f"psa_{key}"
            for key in ("outcomes", "subgroups", "measures")
            if getattr(self.model.scenario, key)
        ]
        return {name: getattr(self, name) for name in (*TABLES, *own)}

    def sections(self) -> dict[str, list[Block]]:
        from microsim.analyses.measures.report import measure_blocks
        from microsim.analyses.psa.report import noise_blocks, psa_blocks
        from microsim.report.page import NOTES
        from microsim.report.palette import Palette

        own = self._labelled
        measures = measure_blocks(
            own.model, own.psa_measures, Palette.of(own._decision), "psa_measures"
        )
        return {
            "Uncertainty": psa_blocks(self, self.warnings),
            "Measures over the draws": measures,
            NOTES: noise_blocks(self),
        }

    def verdict(self) -> str:
        from microsim.analyses.psa.words import headline

        return headline(self)

    def plot_plane(self, ax: Axes | None = None, *, highlight: str | Sequence[str] = ()) -> Axes:
        """Draw the cost-effectiveness plane, with a dot for each draw, on `ax` or new axes.

        Of more than nine strategies, the frontier, the reference and any that you `highlight` have
        a colour, and the rest are grey.
        """
        from microsim.analyses.psa import plots
        from microsim.report.palette import highlighted

        return plots.plot_plane(self._labelled, axes_or_new(ax), highlighted(self.model, highlight))

    def plot_acceptability(
        self, ax: Axes | None = None, *, highlight: str | Sequence[str] = ()
    ) -> Axes:
        """Draw the acceptability curves and their frontier, on `ax` or new axes.

        They go further than `acceptability` to pass an ICER of up to ten times the threshold.
        `highlight` is as for `plot_plane`.
        """
        from microsim.analyses.psa import plots
        from microsim.report.palette import highlighted

        chosen = highlighted(self.model, highlight)
        return plots.plot_acceptability(self._labelled, axes_or_new(ax), chosen)

    def plot_evpi(self, ax: Axes | None = None) -> Axes:
        """Draw the EVPI and up to five EVPPIs against the threshold, on `ax` or new axes.

        The EVPPIs are those that peak highest, each with a band of two standard errors.
        """
        from microsim.analyses.psa import plots

        return plots.plot_evpi(self._labelled, axes_or_new(ax))

    def _shown(self) -> Iterator[Shown]:
        from microsim.analyses.base_case.words import incremental_cells, precision_reached
        from microsim.analyses.psa import evppi_words, words

        yield self.model.name
        yield "Means over the draws. Brackets hold Monte Carlo standard errors."
        yield from precision_reached(self.manifest, "draws")
        yield Cells(words.summary_cells(self))
        yield from words.noise_in_ranges(self)
        if len(self.model.compared) > 1:
            yield Cells(incremental_cells(self.model, self.psa_incremental), 3)
        for caption, cells, text_columns in words.group_grids(self):
            yield from (f"{caption}:", Cells(cells, text_columns))
        yield from (Answer(self.verdict()), *words.cautions(self), *words.advice(self))
        if self._asked and len(self.model.compared) < 2:
            yield "There is no EVPPI, because there are no two strategies to choose between."
        elif self._asked:
            labels = evppi_words.with_members(self, self._asked)
            (caption, cells, text_columns), notes = evppi_words.table(self, labels)
            yield from (f"{caption}:", Cells(cells, text_columns))
            yield from notes
        yield from (*evppi_words.too_few_draws(self), "")


@takes(LongRunOptions)
def psa(
    model: ModelLike,
    draws: int = 1000,
    *,
    evppi: Sequence[str | Sequence[str]] = (),
    **options: Unpack[LongRunOptions],
) -> Psa:
    """Run a probabilistic sensitivity analysis: draw the parameters, and simulate each draw.

    Each draw has new patients, whom its strategies share. With random sampling, a parameter's value
    depends only on the seed, the draw's number and the parameter's name. A draw has one replication
    unless you give `replications`, or the scenario's number if patients interact. Here `precision`
    adds draws.

    With Sobol sampling the draws are Sobol points too, in the order of the parameters, and standard
    errors come from ten independent scrambles of them. So a 95% interval takes 2.26 standard errors
    on either side, and more with under 100 draws. A draw's patients are then halved into two
    replications, whose difference measures the simulation noise.

    Raises `InputError`, with the values drawn, if a draw makes the model invalid. The exception is
    a fit whose draw gives no valid curve, such as a spline with a negative hazard. That fit is
    drawn again, and a warning says how often.

    Args:
        model: The path of a scenario file, a `Scenario` or a `Model`.
        draws: How many times to draw the parameters, from 2 to 1,000,000.
        evppi: Groups of parameters for which to estimate a joint expected value of partial perfect
            information, such as `[["u_early", "u_advanced"]]`. A name alone is a group of one.
            That of each single or joint distribution is always estimated. Printing the result
            shows the groups that you name.
    """
    draws = checked_draws(draws, 2, MAX_DRAWS)
    model = prepare(model, options)
    settings = settings_for_draws(model, options)
    goal = Precision.asked(model, options)
    draws = max(draws, FEWEST_DRAWS) if goal else draws
    values = draw_parameters(model, draws, settings.seed)
    asked = named_groups(evppi, values)
    warnings: tuple[Problem, ...] = ()
    if not values:
        cause = "no parameter has a distribution, so the draws differ only by simulation noise"
        warnings = (
            Problem(model.origins.place(("parameters",)), cause, "Give some a `distribution`."),
        )

    drawn = model.at(values)
    with naming_the_draw(drawn, settings.replications):
        repeats = MANY_RUNS if goal else 1
        plan = plan_run(
            drawn,
            settings,
            options.get("engine"),
            draws=draws,
            repeats=repeats,
            progress=options.get("progress"),
        )
    with long_run("psa", drawn, plan, options) as runner:
        plan = runner.resume(plan)
        while True:
            if plan.draws > draws:
                values = draw_parameters(model, plan.draws, plan.seed)
                drawn = model.at(values)
            totals = run_totals(drawn, plan, runner, measured=bool(model.scenario.measures))
            if not (goal and (more := goal.next_size(totals.decision(), plan.draws, "draws"))):
                break
            plan = replace(plan, draws=more)
    warnings += model.with_warnings(find_warnings(totals.model.typed)).warnings[
        len(model.warnings) :
    ]
    again = redrawn(model, plan.draws, plan.seed)
    for label, count in again.items():
        cause = (
            f"{count:,} of {plan.draws:,} draws of this fit gave no valid curve, such as a "
            "negative hazard, and were drawn again"
        )
        remedy = "If that is more than a few in a hundred, fit a simpler model."
        warnings += (Problem(Place(item=label), cause, remedy),)
    groups = {u.label: u.drawn for u in model.uncertainty if u.drawn} | asked
    record = manifest(model, plan) | {"draws": plan.draws} | ({"redrawn": again} if again else {})
    record |= {"sampling": model.sampling, "model": fingerprint(model)}
    record |= goal.record(totals.over_draws) if goal else {}
    return Psa(model, plan, values, totals, groups, record, warnings, runner.checkpoint, (*asked,))


def named_groups(
    evppi: Sequence[str | Sequence[str]], uncertain: Collection[str]
) -> dict[str, tuple[str, ...]]:
    """Return the groups of parameters that `evppi` names, each under a label such as "a + b".

    A text is one name, or several with commas between. Raises `InputError` for a name that is not
    among the `uncertain` parameters.
    """
    groups = {}
    for group in [evppi] if isinstance(evppi, str) else evppi:
        if isinstance(group, str):
            group = [group] if group in uncertain else [name.strip() for name in group.split(",")]
        for name in (name for name in group if name not in uncertain):
            cause = f"'{name}' is not an uncertain parameter"
            raise InputError.at(Place(item="evppi"), cause, suggest(name, uncertain))
        groups[" + ".join(group)] = tuple(group)
    return {label: names for label, names in groups.items() if names}
