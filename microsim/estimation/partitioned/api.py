"""Fit a trial's survival curves, and write them as a partitioned scenario."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from microsim.display import Cells, Shown
from microsim.errors import InputError, Place, Problem, listing, suggest
from microsim.estimation.arguments import ARM_EFFECTS, check_choice, check_time, required_unit
from microsim.estimation.fitted_scenario import FittedScenario, GivesModel, rounded_up
from microsim.estimation.partitioned.pairing import paired
from microsim.estimation.partitioned.scenario import fitted_scenario
from microsim.estimation.partitioned.tables import PartitionedTables
from microsim.estimation.partitioned.trial import (
    STATES,
    TITLES,
    Curves,
    Trial,
    nested_samples,
    rebuilt_trial,
)
from microsim.estimation.survival.choices import parse_choices
from microsim.estimation.survival.comparison import FamilyFits, compare
from microsim.estimation.survival.design import read_design
from microsim.estimation.transitions.api import TransitionFits, fit_transitions
from microsim.invocation import listed
from microsim.keywords import like_command
from microsim.report.result import Contents, Result, axes_or_new
from microsim.scenario.fit_file import provenance
from microsim.tables import read_table
from microsim.tables.endpoints import ADVICE, endpoint_columns, endpoint_warnings, read_endpoints
from microsim.tables.rows import rows_where
from microsim.tables.survival import FollowUp, as_code, unit_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page

_FAR = 2.0
"""A horizon of more than this many times the follow-up gets a warning."""


@dataclass(frozen=True, eq=False)
class PartitionedFits(PartitionedTables, GivesModel, Result):
    """The result of `fit_partitioned`: a trial's fitted curves, which `save` writes as a scenario.

    An endpoint is "pfs", "os" or "ttd". Times are in the data's unit.
    """

    _transitions: Callable[[], TransitionFits] | None = field(default=None, repr=False)
    command = "fit partitioned"

    def illness_death(self) -> TransitionFits:
        """Fit an illness-death model to the same patients, with the same state names, for
        `compare`.

        Raises `InputError` if the fits are of rebuilt curves or include `ttd`.
        """
        if self._transitions is None:
            cause = "an illness-death model needs patient data on only progression and death"
            remedy = "Give one table of patients, and leave out --ttd."
            raise InputError.at(Place(item="--compare"), cause, remedy)
        return self._transitions()

    def plot_curves(self, arm: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot every family over the Kaplan-Meier curves, for one arm (default: the first).

        Draws on `ax`, or on a new figure, and returns the axes.
        """
        from microsim.estimation.partitioned.report import plot_curves
        from microsim.report import style

        ax = axes_or_new(ax)
        style.legend(ax, plot_curves(self, arm, ax))
        return ax

    def _contents(self) -> Contents:
        tables = {n: getattr(self, n) for n in ("fits", "estimates", "curves", "kaplan_meier")}
        write = self._fitted_scenario().write
        return Contents(self.trial.files, tables, page=self._page, write=write)

    def _fitted_scenario(self) -> FittedScenario:
        return fitted_scenario(self)

    def _page(self) -> Page:
        from microsim.estimation.partitioned.report import page

        return page(self)

    def _shown(self) -> Iterator[Shown]:
        from microsim.estimation.partitioned import words

        yield from (words.description(self), Cells(words.ranking(self), 2))


@like_command
def fit_partitioned(
    data: str | Path | pd.DataFrame | None = None,
    *,
    pfs: str | Curves = "PFS",
    os: str | Curves = "OS",
    ttd: str | Curves | None = None,
    time_unit: str | None = None,
    patient: str | None = None,
    where: Mapping[str, object] | None = None,
    arm: str | None = None,
    arm_effect: str = "separate",
    covariates: str | Sequence[str] = (),
    categorical: str | Sequence[str] = (),
    reference: Mapping[str, str] | None = None,
    families: str | Sequence[str] | None = None,
    horizon: float | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    event_value: str | None = None,
    censored_value: str | None = None,
) -> PartitionedFits:
    """Fit a partitioned survival model to a trial's progression-free and overall survival.

    A patient who dies while still followed for progression has an event at death. With patient
    data, the fits keep their correlation, and `psa` draws them together.

    Args:
        data: A CDISC ADTTE table, or a table with one row for each patient, as a file or a data
            frame. Leave it out for curves that `reconstruct` rebuilt.
        pfs: Progression-free survival: a PARAMCD, or the columns "TIME:STATUS". With no `data`, a
            mapping from each arm to its `reconstruct` result or folder.
        os: Overall survival, given like `pfs`. With no `data`, its first arm is the reference.
        ttd: Any time to treatment discontinuation, given like `pfs`.
        time_unit: "days", "weeks", "months" or "years". Default: the unit that the file states, or
            that is in the name of the time column.
        patient: The column of patient identifiers. Default: "USUBJID", "id" or the like.
        event_value: The code that means an event, if it is not 1, TRUE or yes. One endpoint can
            have its own, as in "TIME:STATUS:CODE".
        censored_value: The code that means censoring. Without `event_value`, every other code is
            then an event.
        where: Keeps only the rows with these values, by column.
        arm: The column of treatment arms. Each arm becomes a strategy.
        arm_effect: "separate" gives each arm its own parameters. With "shared", the arms share a
            shape and differ by one coefficient.
        covariates: Columns that affect the hazard. A column of words is a category.
        categorical: Covariates whose numbers are codes of categories.
        reference: The reference level of each category, by column. Default: the first in sorted
            order.
        families: The candidates, as for `fit_survival`. Each curve takes the one with the lowest
            AIC. "os=weibull" sets the candidates of one curve.
        horizon: The scenario's horizon, in the data's unit. Default: the end of follow-up.
        decimal: The decimal mark, "." or ",", if the file leaves it in doubt.
        sheet: The sheet of a workbook, or the data frame of an R workspace.
        encoding: The code page of a text file that is not Unicode, such as "cp1251".

    Returns:
        The fitted curves. Their `save` writes scenario.yaml and the files that the scenario reads.

    Raises:
        InputError: If the data or an argument cannot be used, or no family fits a curve.
    """
    stated = {name: given for name, given in (("ttd", ttd), ("pfs", pfs), ("os", os)) if given}
    common, own = _families(families, list(stated))
    _check_options(stated, data is not None, arm_effect, horizon)
    reading: dict[str, Any] = {"decimal": decimal, "sheet": sheet, "encoding": encoding}
    codes: dict[str, Any] = {
        "event_value": as_code(event_value),
        "censored_value": as_code(censored_value),
    }
    if data is None:
        if any([arm, covariates, categorical, where, patient, reference, *codes.values()]):
            remedy = "Leave them out. The first arm of --os is the reference."
            raise InputError.at(Place(), "options that name columns need one table", remedy)
        curves = {name: given for name, given in stated.items() if not isinstance(given, str)}
        unit = unit_of(time_unit)[0]
        trial = rebuilt_trial(curves, unit, **reading)
    else:
        wanted = {name: str(given) for name, given in stated.items()}
        table = rows_where(read_table(data, endpoint_columns(wanted), **reading), where)
        common_keys = FollowUp(table, ADVICE, unit=time_unit, **codes)
        patients, endpoints = read_endpoints(common_keys, wanted, patient)
        table, unit = patients.table, unit_of(patients.unit)[0]
        names = listed(covariates), arm, listed(categorical)
        samples, notes = nested_samples(endpoints, read_design(table, *names, reference))
        notes += endpoint_warnings(endpoints)
        source = provenance(table, sheet, where)
        trial = Trial(samples, True, (table.file,), source, (*table.warnings, *notes))
    unit, samples = required_unit(unit, trial.files[0]), trial.samples
    if arm_effect == "shared":
        samples = {name: replace(s, design=s.design.shared()) for name, s in samples.items()}
    details = {"time_unit": unit, "clock": "model", "source": trial.source}
    comparisons = {
        name: compare(parse_choices(own.get(name, common)), sample, **details)
        for name, sample in samples.items()
    }
    warnings = (*trial.warnings, *_failures(comparisons))
    horizon, transitions = horizon or rounded_up(trial.follow_up), None
    if data is not None and not ttd:
        transitions = partial(
            fit_transitions,
            data,
            events={STATES["os"]: str(pfs), "dead": str(os)},
            initial=STATES["pfs"],
            time_unit=unit,
            patient=patient,
            where=where,
            arm=arm,
            arm_effect=arm_effect,
            covariates=covariates,
            categorical=categorical,
            reference=reference,
            families=common,
            horizon=horizon,
            **reading,
            **codes,
        )
    comparisons = paired(comparisons, samples) if trial.paired else comparisons
    if horizon > _FAR * trial.follow_up:
        cause = f"the horizon is {horizon / trial.follow_up:.1f} times the trial's follow-up"
        remedy = (
            "The fits do not allow for ageing. In the scenario, give each curve a floor of "
            "general mortality with `at_least: {family: life_table, file: ...}`."
        )
        warnings += (Problem(Place(item="--horizon"), cause, remedy),)
    return PartitionedFits(trial, comparisons, unit, horizon, warnings, transitions)


def _families(
    families: str | Sequence[str] | None, endpoints: Sequence[str]
) -> tuple[list[str], dict[str, list[str]]]:
    """Split `--family` into the families for every curve, and those named for one curve."""
    common, own = [], dict[str, list[str]]()
    for text in [families] if isinstance(families, str) else families or ():
        name, named, family = text.partition("=")
        if not named:
            common.append(text)
        elif (name := name.strip().casefold()) in endpoints:
            own.setdefault(name, []).append(family)
        else:
            place = Place(item=f"--family {text}")
            raise InputError.at(place, f"there is no curve '{name}'", suggest(name, endpoints))
    return common, own


def _check_options(
    stated: Mapping[str, object], has_data: bool, arm_effect: str, horizon: float | None
) -> None:
    for name in ("pfs", "os", *stated):
        if name not in stated or isinstance(stated[name], str) != has_data:
            cause = f"no data are given for {TITLES[name]}"
            remedy = (
                "With a table of patients, give a PARAMCD or TIME:STATUS. With none, give ARM=FILE "
                "for each arm's rebuilt curve."
            )
            raise InputError.at(Place(item=f"--{name}"), cause, remedy)
    check_choice("--arm-effect", arm_effect, ARM_EFFECTS)
    check_time("--horizon", horizon)


def _failures(comparisons: Mapping[str, FamilyFits]) -> list[Problem]:
    """Warn of each curve that some family does not fit, and refuse one that none fits."""
    warnings = []
    for name, comparison in comparisons.items():
        remedy = "Use a simpler family, fewer covariates or --arm-effect shared."
        if not comparison.fits:
            cause = f"no family fits {TITLES[name]}: {next(iter(comparison.failures.values()))}"
            raise InputError.at(Place(), cause, remedy)
        if comparison.failures:
            cause = f"for {TITLES[name]}, {listing(comparison.failures)} did not converge"
            warnings.append(Problem(Place(), cause, "The other families are ranked without it."))
    return warnings
