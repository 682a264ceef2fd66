"""Fit a trial's survival curves, and write them as a partitioned scenario."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from microsim.errors import InputError, Place, Problem, listing, suggest
from microsim.estimation.fitted_scenario import rounded_up
from microsim.estimation.partitioned.pairing import paired
from microsim.estimation.partitioned.scenario import write_scenario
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
from microsim.estimation.survival.comparison import Comparison, compare
from microsim.estimation.survival.design import column_list, read_design
from microsim.estimation.survival.sample import unit_of
from microsim.estimation.transitions.api import TransitionFits, fit_transitions
from microsim.report.result import Contents, Result, axes_or_new
from microsim.scenario.fit_file import provenance
from microsim.tables import read_table
from microsim.tables.endpoints import STANDARD_NAMES, read_endpoints
from microsim.tables.rows import rows_where

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page

_FAR = 2.0
"""A horizon of more than this many times the follow-up gets a warning."""


@dataclass(frozen=True, eq=False)
class PartitionedFits(PartitionedTables, Result):
    """The fitted curves: the tables `fits`, `estimates`, `curves` and `kaplan_meier`."""

    _transitions: Callable[[], TransitionFits] | None = field(default=None, repr=False)
    command = "fit partitioned"

    def illness_death(self) -> TransitionFits:
        """The state-transition model of the same patients, with the same names, to `compare`."""
        if self._transitions is None:
            cause = "an illness-death model needs each patient's progression and death, and no more"
            remedy = "Give one table of patients, and leave out --ttd."
            raise InputError.at(Place(item="--compare"), cause, remedy)
        return self._transitions()

    def plot_curves(self, arm: str | None = None, ax: Axes | None = None) -> Axes:
        """Every family over the Kaplan-Meier curves, for one arm (default: the first)."""
        from microsim.estimation.partitioned.report import plot_curves
        from microsim.report import style

        ax = axes_or_new(ax)
        style.legend(ax, plot_curves(self, arm, ax))
        return ax

    def _contents(self) -> Contents:
        tables = {n: getattr(self, n) for n in ("fits", "estimates", "curves", "kaplan_meier")}
        write = partial(write_scenario, self)
        return Contents(self.trial.files, tables, page=self._page, write=write)

    def _page(self) -> Page:
        from microsim.estimation.partitioned.report import page

        return page(self)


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
) -> PartitionedFits:
    """Fit progression-free survival, overall survival and any time on treatment (`ttd`).

    In `data`, each is a PARAMCD of an ADTTE table, or the columns "TIME:STATUS" of a table with a
    row a patient. A death that ends the watch for progression counts as its event. The fits are
    then drawn together in `psa`. With no `data`, each maps the arms to their `reconstruct` results.

    Each curve takes the lowest AIC among `families`; "os=weibull" gives one curve its own. Each
    `arm` has its own parameters, or with `arm_effect="shared"` one coefficient. The `horizon` is
    by default the end of follow-up.
    """
    stated = {name: given for name, given in (("ttd", ttd), ("pfs", pfs), ("os", os)) if given}
    common, own = _families(families, list(stated))
    _check_options(stated, data is not None, arm_effect, horizon)
    reading: dict[str, Any] = {"decimal": decimal, "sheet": sheet, "encoding": encoding}
    if data is None:
        if arm or covariates or categorical or where or patient or reference:
            remedy = "Leave them out. The first arm of --os is the reference."
            raise InputError.at(Place(), "options that name columns need one table", remedy)
        curves = {name: given for name, given in stated.items() if not isinstance(given, str)}
        trial, (unit, doubts) = rebuilt_trial(curves, **reading), unit_of(time_unit)
    else:
        wanted = {name: str(given) for name, given in stated.items()}
        hoped = [*STANDARD_NAMES, *(c for text in wanted.values() for c in text.split(":")[:2])]
        table = rows_where(read_table(data, hoped, **reading), where or {})
        table, endpoints = read_endpoints(table, wanted, patient)
        sources = [endpoint.source for endpoint in endpoints.values()]
        unit, doubts = unit_of(time_unit or sources[0].unit, *(source.time for source in sources))
        if other := {source.unit for source in sources} - {None, unit}:
            cause = f"the column 'AVALU' gives times in {listing(map(str, other))}, not {unit}"
            remedy = "Give every endpoint in one unit, and leave out --time-unit."
            raise InputError.at(Place(table.file), cause, remedy)
        names = column_list(covariates), arm, column_list(categorical)
        samples, notes = nested_samples(endpoints, read_design(table, *names, reference))
        source = provenance(table, sheet, where)
        trial = Trial(samples, True, (table.file,), source, (*table.warnings, *notes))
    if unit is None:
        remedy = "Give --time-unit: days, weeks, months or years."
        raise InputError.at(Place(trial.files[0]), "the unit of time is not stated", remedy)

    samples = trial.samples
    if arm_effect == "shared":
        samples = {name: replace(s, design=s.design.shared()) for name, s in samples.items()}
    details = {"time_unit": unit, "clock": "model", "source": trial.source}
    comparisons = {
        name: compare(parse_choices(own.get(name, common)), sample, **details)
        for name, sample in samples.items()
    }
    warnings = (*trial.warnings, *doubts, *_failures(comparisons))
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
        )
    comparisons = paired(comparisons, samples) if trial.paired else comparisons
    if horizon > _FAR * trial.follow_up:
        cause = f"the horizon is {horizon / trial.follow_up:.1f} times the trial's follow-up"
        remedy = "The fits know nothing of ageing, so give each curve `at_least` a life table."
        warnings += (Problem(Place(item="--horizon"), cause, remedy),)
    return PartitionedFits(trial, comparisons, unit, horizon, warnings, transitions)


def _families(
    families: str | Sequence[str] | None, endpoints: Sequence[str]
) -> tuple[list[str], dict[str, list[str]]]:
    """Those for every curve, and those that are named for one."""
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
            cause = f"nothing says where {TITLES[name]} is"
            remedy = (
                "With a table of patients, give a PARAMCD or TIME:STATUS. With none, give ARM=FILE "
                "for each arm's rebuilt curve."
            )
            raise InputError.at(Place(item=f"--{name}"), cause, remedy)
    if arm_effect not in (known := ("separate", "shared")):
        cause = f"'{arm_effect}' is not known"
        raise InputError.at(Place(item="--arm-effect"), cause, suggest(arm_effect, known))
    if horizon is not None and not 0 < horizon < math.inf:
        cause = f"{horizon:g} is out of range"
        raise InputError.at(Place(item="--horizon"), cause, "Give a time above 0.")


def _failures(comparisons: Mapping[str, Comparison]) -> list[Problem]:
    """A warning for each curve that some family does not fit. An error if none does."""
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
