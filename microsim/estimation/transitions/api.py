"""Fit a multi-state model to patients' histories, and write it as a scenario."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from microsim.display import Cells, Shown
from microsim.errors import InputError, Place, Problem, listing
from microsim.estimation.arguments import ARM_EFFECTS, check_choice, check_time, required_unit
from microsim.estimation.fitted_scenario import FittedScenario, GivesModel, rounded_up
from microsim.estimation.transitions.conversions import CONVERSIONS, biased_shares
from microsim.estimation.transitions.covariates import (
    parse_counts,
    read_designs,
    split_interactions,
    stay_design,
)
from microsim.estimation.transitions.frailty import fit_frailty, frailty_texts, parse_frailty
from microsim.estimation.transitions.from_endpoints import final_events, stays_between
from microsim.estimation.transitions.histories import Histories, check_size, death_states
from microsim.estimation.transitions.later_values import numbered_stays, pooled_first_values
from microsim.estimation.transitions.patients import chosen_patients
from microsim.estimation.transitions.routes import (
    Settings,
    dependent_stays,
    fit_routes,
    immortals,
    route_ends,
    unlimited_counts,
    unused_terms,
)
from microsim.estimation.transitions.scenario import fitted_scenario
from microsim.estimation.transitions.simulated import from_simulated
from microsim.estimation.transitions.status_codes import stays_from_codes
from microsim.estimation.transitions.stays import USUAL_NAMES, StayColumns, on_one_clock, read_stays
from microsim.estimation.transitions.tables import TransitionTables
from microsim.invocation import listed
from microsim.keywords import like_command
from microsim.report.result import Contents, Result, axes_or_new
from microsim.scenario.fit_file import provenance
from microsim.tables import read_table
from microsim.tables.doubts import as_warnings, pooled, unread
from microsim.tables.endpoints import ADVICE, endpoint_columns, endpoint_warnings, read_endpoints
from microsim.tables.rows import rows_where
from microsim.tables.survival import FollowUp, as_code, unit_of
from microsim.units import PER_YEAR

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page

_INITIAL = "event_free"
_ADVICE = replace(ADVICE, count="If it holds counts or weights, name it with --weights.")
_STAYS_ADVICE = replace(ADVICE, arm="--arm (or --covariates, if it changes between stays)")


class TransitionFits(TransitionTables, GivesModel, Result):
    """The result of `fit_transitions`: a fitted multi-state model, which `save` writes as a
    scenario.

    Times and rates are in the data's unit. Each `plot_*` method draws on `ax`, or on a new figure,
    and returns the axes.
    """

    command = "fit transitions"

    def _contents(self) -> Contents:
        fitted = ["fits", "estimates"] if self.routes else []
        fitted += ["balance"] * bool(self.histories.propensity)
        tables = {n: getattr(self, n) for n in (*fitted, "shares", "conversions", "aalen_johansen")}
        write = self._fitted_scenario().write
        return Contents([self.histories.file], tables, page=self._page, write=write)

    def _fitted_scenario(self) -> FittedScenario:
        return fitted_scenario(self)

    def _page(self) -> Page:
        from microsim.estimation.transitions.report import page

        return page(self)

    def plot_fit(self, transition: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot the chosen family of one transition over its Kaplan-Meier curves.

        `transition` is named as in "well to ill". Default: the first.
        """
        return self._plot("plot_route", transition, ax)

    def plot_occupancy(self, arm: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot the observed share in each state over time, for one arm (default: the first)."""
        return self._plot("plot_occupancy", arm, ax)

    def plot_conversions(self, state: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot the time in one state (default: the first) against each constant-rate curve."""
        return self._plot("plot_conversions", state, ax)

    def _plot(self, name: str, which: str | None, ax: Axes | None) -> Axes:
        from microsim.estimation.transitions import plots
        from microsim.report import style

        ax = axes_or_new(ax)
        style.legend(ax, getattr(plots, name)(self, which, ax))
        return ax

    def _shown(self) -> Iterator[Shown]:
        from microsim.estimation.transitions import words

        yield from (words.description(self), words.method(self))
        yield Cells(words.chosen(self) if self.routes else words.conversions(self), 2)
        if len(effects := words.effects(self)):
            yield Cells(effects, 3)
        yield from words.findings(self)
        if self.settings.branch and len(shares := words.shares(self)):
            yield Cells(shares, 3)


@like_command
def fit_transitions(
    data: str | Path | pd.DataFrame,
    *,
    time_unit: str | None = None,
    patient: str | None = None,
    from_state: str | None = None,
    to_state: str | None = None,
    start: str | None = None,
    stop: str | None = None,
    status: str | None = None,
    events: Mapping[str, str] | None = None,
    initial: str | None = None,
    tolerance: float = 0.0,
    censored: str | None = None,
    death: str | Sequence[str] = (),
    where: Mapping[str, object] | None = None,
    arm: str | None = None,
    arm_effect: str = "separate",
    covariates: str | Sequence[str] = (),
    categorical: str | Sequence[str] = (),
    reference: Mapping[str, str] | None = None,
    clock: str = "reset",
    families: str | Sequence[str] | None = None,
    branch: bool = False,
    method: str = "likelihood",
    at: float | None = None,
    horizon: float | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    event_value: str | None = None,
    censored_value: str | None = None,
    codes: Mapping[object, str] | None = None,
    count: str | Sequence[str] | Mapping[str, str] = (),
    frailty: str | Sequence[str] | Mapping[str, str | None] = (),
    weights: str | None = None,
    robust: bool | None = None,
    propensity: str | Sequence[str] = (),
    hold_out: float | Mapping[str, object] | None = None,
    seed: int = 1,
) -> TransitionFits:
    """Fit a hazard to every transition in patients' histories.

    Args:
        data: A file or a data frame. It has one row for each stay in a state, or is in the long
            format of R's mstate, or has a start, a stop and a status code in place of states (see
            `codes`), or has one row for each patient (see `events`).
        time_unit: "days", "weeks", "months" or "years". Default: the unit that the file states, or
            that is in the name of the time column.
        patient: The column of patient identifiers. Default: "patient" or "id".
        from_state: The column of the state of each stay. Default: "from".
        to_state: The column of the next state, which is empty if censored. Default: "to".
        start: The column of times at which stays began. Default: "start" or "Tstart".
        stop: The column of times at which stays ended. Default: "stop" or "Tstop".
        status: In mstate's format, the column that is 1 for the transition that happened. In data
            with no states, the column of `codes`. Default: "status".
        codes: For data with no columns of states, maps each status to the state that it leads to,
            as in `{1: "event_free", 2: "dead"}`. A status of 0 is censoring. By default 1 is a
            recurrence, which enters the first state again.
        events: For one row for each patient, maps each state to the columns "TIME:STATUS" of the
            event that leads to it, or to its PARAMCD in a CDISC ADTTE table.
        initial: With `events` or `codes`, the name of the first state. Default: "event_free".
        tolerance: The largest gap or overlap to allow between two stays, in the data's unit.
        censored: The code in `to_state` for a censored stay, if not empty or "censored".
        death: The states that are death. Default: final states with a name like "dead", or else the
            only final state or the last of `events`.
        event_value: The code that means an event, if it is not 1, TRUE or yes. One endpoint can
            have its own, as in "TIME:STATUS:CODE".
        censored_value: The code that means censoring. Without `event_value`, every other code is
            then an event.
        where: Keeps only the rows with these values, by column.
        arm: The column of treatment arms. Each arm becomes a strategy.
        arm_effect: "separate" gives each arm its own parameters. With "shared", the arms share a
            shape and differ by one coefficient.
        covariates: Columns that affect the hazard. A column of words is a category. A value may
            change between a patient's stays. "A:B" adds the interaction of two covariates, the arm
            or a count, with their own effects.
        count: Covariates that count a patient's earlier transitions into a state, each written as
            "NAME=STATE", or as "NAME=STATE:MOST" to count no more than MOST.
        frailty: The transitions, each as "FROM:TO", whose hazards are multiplied by one gamma
            variable for each patient, with mean 1. "FROM:TO=power" raises it to a fitted power.
        weights: The column of each patient's weight. Whole numbers are counts of patients, and any
            others get robust errors.
        robust: Whether errors are sandwich estimates by patient, in the fit files too.
        propensity: Columns on which the arm depended. Patients are weighted by the inverse
            probability of their arm, given their first values of these.
        hold_out: Patients to keep out of the fit, who become the scenario's external cohorts. Give
            a share to draw from each arm, or values by column, such as `{"centre": ["B", "C"]}`.
        seed: The seed of a random `hold_out`.
        categorical: Covariates whose numbers are codes of categories.
        reference: The reference level of each category, by column. Default: the first in sorted
            order.
        clock: "reset" measures time from entering the state, and "forward" from the start.
        families: The candidates, as for `fit_survival`. Each transition takes the one with the
            lowest AIC. "FROM:TO=FAMILY" sets the candidates of one transition.
        branch: Fits one hazard of leaving each state, and the shares who go to each next state.
        method: "likelihood", or a constant rate of leaving each state from its "median", from its
            "survival" at time `at`, or from events over person-time ("rate").
        at: The time for the "survival" method, in the data's unit. Default: one year.
        horizon: The scenario's horizon, in the data's unit. Default: the end of follow-up.
        decimal: The decimal mark, "." or ",", if the file leaves it in doubt.
        sheet: The sheet of a workbook, or the data frame of an R workspace.
        encoding: The code page of a text file that is not Unicode, such as "cp1251".

    Returns:
        The fits. Their `to_model` gives a model to simulate, and `save` writes it as scenario.yaml.

    Raises:
        InputError: If the data or an argument cannot be used, or no family fits a transition.
    """
    covariates, counts, confounders = listed(covariates), parse_counts(count), listed(propensity)
    families = [families] if isinstance(families, str) else list(families or [])
    frailty = frailty_texts(frailty)
    has_models = bool(families or covariates or counts or frailty)
    _check_options(clock, arm_effect, method, at, horizon, has_models)
    stated = {"from": from_state, "to": to_state, "start": start, "stop": stop, "status": status}
    _check_layout(
        bool(events), any(stated.values()) or censored is not None or bool(codes), tolerance
    )
    stated["patient"] = patient
    hoped = [stated[part] or name for part, names in USUAL_NAMES.items() for name in names]
    hoped = endpoint_columns(events) if events else hoped
    table = read_table(data, hoped, decimal=decimal, sheet=sheet, encoding=encoding)
    table = rows_where(table, where)
    if not events:
        table, time_unit = from_simulated(table, patient, time_unit)
    deaths = [*map(str, death)] if isinstance(death, list | tuple) else [str(death)]
    values = as_code(event_value), as_code(censored_value)
    common = FollowUp(table, _ADVICE, "time", None, *values, unit=time_unit)
    if events:
        patients, endpoints = read_endpoints(common, events, patient)
        table, (unit, doubts) = patients.table, unit_of(patients.unit)
    else:
        layout = StayColumns.of(common, stated)
        unit, doubts = unit_of(time_unit, table, layout.columns["stop"], layout.columns["start"])
    unit = required_unit(unit, table.file)
    columns, interactions = split_interactions(table, covariates, arm, counts)
    design, treated = read_designs(
        table, columns, confounders, arm, listed(categorical), reference or {}
    )
    censored, initial = None if censored is None else str(censored), initial and str(initial)
    if events:
        deaths = final_events(list(events), deaths)
        stays, warnings = stays_between(endpoints, initial or _INITIAL, deaths)
        deaths = [state for state in deaths if (stays["to"] == state).any()]
    elif "from" not in layout.columns:
        named = {str(code): str(state) for code, state in (codes or {}).items()}
        stays, warnings = stays_from_codes(
            layout, design, named, initial or _INITIAL, censored, tolerance
        )
    elif initial or codes:
        cause, option = "a table of stays names its own states", "--code" if codes else "--initial"
        raise InputError.at(Place(item=option), cause, "Leave it out, or give --event.")
    else:
        recurring = [own.state for own in counts] + [text.partition(":")[0] for text in frailty]
        stays, warnings = read_stays(layout, design, censored, tolerance, recurring)
    check_size(stays, table.file)
    stays, adjusted = on_one_clock(table, stays, from_first_row=clock == "reset")
    if not events:
        deaths = list(death_states(stays, deaths, table.file))
    design, terms = stay_design(table, design, stays, counts, interactions)
    histories, held_out, notes = chosen_patients(
        Histories(table.file, stays, design, tuple(deaths), terms),
        replace(common, table=table),
        weights,
        robust,
        treated,
        hold_out,
        seed,
    )
    if events:
        doubts += endpoint_warnings(endpoints)
    else:
        found = (
            *replace(common, time=layout.columns["stop"], unit=unit).longer_than_life(),
            *unread(table, _ADVICE, repeats=True),
            *pooled(table, _STAYS_ADVICE, *layout.columns.values()),
        )
        doubts += as_warnings(table.file, found)
    warnings += [*adjusted, *doubts, *notes, *histories.cautions()]

    settings = Settings(
        time_unit=unit,
        reset=clock == "reset",
        method=method,
        branch=branch or method != "likelihood",
        separate_arms=arm_effect == "separate",
        at=at or PER_YEAR[unit],
        horizon=horizon or rounded_up(float(stays["stop"].max())),
        source=provenance(table, sheet, where),
    )
    result = TransitionFits(histories, settings, (), (*table.warnings, *warnings), None, held_out)
    if settings.branch:
        result = replace(result, warnings=(*result.warnings, *biased_shares(histories)))
    return (
        _fitted(result, families, frailty) if method == "likelihood" else _with_usable_rates(result)
    )


def _fitted(result: TransitionFits, families: list[str], frail: list[str]) -> TransitionFits:
    """Fit a hazard to each transition, with a frailty shared by those named in `frail`."""
    histories, settings = result.histories, result.settings
    named, frailty = parse_frailty(frail, list(route_ends(histories, settings))), None
    routes, notes = fit_routes(histories, families, settings)
    if named:
        routes, frailty, doubts = fit_frailty(histories, routes, named)
        notes += doubts
    notes += [
        *unused_terms(histories, routes),
        *dependent_stays(routes),
        *immortals(routes, settings),
        *unlimited_counts(histories, routes),
        *pooled_first_values(histories),
        *numbered_stays(histories),
    ]
    return replace(
        result, routes=tuple(routes), frailty=frailty, warnings=(*result.warnings, *notes)
    )


def _check_options(
    clock: str, arm_effect: str, method: str, at: float | None, horizon: float | None, models: bool
) -> None:
    """Refuse bad options. `models` says that families, covariates or a frailty were given."""
    check_choice("--clock", clock, ("reset", "forward"))
    check_choice("--arm-effect", arm_effect, ARM_EFFECTS)
    check_choice("--method", method, ("likelihood", *CONVERSIONS))
    check_time("--at", at)
    check_time("--horizon", horizon)
    if method != "likelihood" and (models or clock != "reset" or arm_effect != "separate"):
        cause = f"the {method} method gives each arm one constant rate of leaving a state"
        remedy = "Leave out --family, --covariates, --count, --frailty, --clock and --arm-effect."
        raise InputError.at(Place(item="--method"), cause, remedy)


def _check_layout(by_patient: bool, by_stay: bool, tolerance: float) -> None:
    if not 0 <= tolerance < math.inf:
        cause = f"{tolerance:g} is out of range"
        raise InputError.at(Place(item="--tolerance"), cause, "Give a time of 0 or more.")
    if by_patient and (by_stay or tolerance):
        remedy = (
            "Leave out --from, --to, --start, --stop, --status, --code, --censored and --tolerance."
        )
        raise InputError.at(
            Place(item="--event"), "this option is for data with one row for each patient", remedy
        )


def _with_usable_rates(result: TransitionFits) -> TransitionFits:
    """Refuse a constant rate that cannot be found, and warn of any that pools the arms."""
    method, place = result.settings.method, Place(result.histories.file)
    rows = result.conversions[result.conversions["method"] == method]
    names = rows["state"] + (" in " + rows["arm"] if result.histories.design.by else "")
    if len(lacking := names[rows["rate"].isna()]):
        cause, remedy = "the median stay is not reached", "Use --method survival or rate."
        if method == "survival":
            cause = f"survival at {result.settings.at:g} is 0, 1 or beyond follow-up"
            remedy = "Choose another time with --at."
        raise InputError.at(place, f"{cause} for {listing(lacking)}", remedy)
    if not len(together := names[rows["pooled"]]):
        return result
    cause = f"nobody leaves {listing(together)}, which takes the figures of all arms together"
    warning = Problem(place, cause, "Edit the scenario if the arms should differ.")
    return replace(result, warnings=(*result.warnings, warning))
