"""The observed cohorts of a written scenario: the patients who were fitted, and any held out."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from microsim.estimation.fitted_scenario import PROCESS
from microsim.estimation.survival.trial_writer import TrialWriter
from microsim.estimation.transitions.histories import Histories
from microsim.estimation.transitions.tables import TransitionTables


def write_cohorts(result: TransitionTables, writer: TrialWriter) -> dict[str, Any]:
    """Give the scenario's `validation`, and add the cohorts' files to the writer's.

    Unequally weighted patients get none, since a cohort takes no weights.
    """
    histories = result.histories
    if np.ptp(histories.patient_weights) > 0:
        return {}
    source = "The patients to whom the model was fitted."
    cohorts = _cohorts(result, histories, writer, {"kind": "internal", "source": source})
    if result.held_out:
        source = "Patients who were held out of the fit."
        held = _cohorts(result, result.held_out, writer, {"kind": "external", "source": source})
        cohorts |= {f"{name}, held out": cohort for name, cohort in held.items()}
    return cohorts


def recurring_states(result: TransitionTables) -> list[str]:
    """List the states that follow themselves, or that recur and have a count or a frailty."""
    histories, stays = result.histories, result.histories.stays
    named = {count.state for count in histories.terms.counts}
    named |= {route.target or "" for route in result.routes if route.fit.frailty}
    twice = set(stays["to"][stays.duplicated(["patient", "to"])])
    return [s for s, targets in histories.next_states.items() if s in targets or s in named & twice]


def _cohorts(
    result: TransitionTables, patients: Histories, writer: TrialWriter, common: dict[str, str]
) -> dict[str, Any]:
    """Make a cohort of each arm and endpoint of these patients, and add the files it reads.

    `common` holds the `kind` and `source` of them all.
    """
    is_held, cohorts = patients is result.held_out, {}
    stem, starts = "held_out" if is_held else "observed", _at_start(result, patients, writer)
    starts = starts if is_held else starts[[]]
    own = {"covariates": {name: f"baseline {name}" for name in starts}} if starts.shape[1] else {}
    starts = starts.add_prefix("baseline ")
    for arm, stays in patients.arms():
        rows, label = patients.endpoints(stays), arm if writer.switches else ""
        if not np.any(rows["first_move_time"]):
            continue
        stays = stays.loc[stays["patient"].isin(rows.index), ["patient", "to", "stop"]]
        stays["to"] = stays["to"].map(_as_fitted(result.histories)).fillna("censored")
        counted = {
            f"transitions to {state}": {"mean_count": {PROCESS: [state]}}
            for state in recurring_states(result)
        }
        for words, table, endpoints in (
            ((stem, label), rows.join(starts), _endpoints(result.histories)),
            ((stem, "stays", label), stays.join(starts, on="patient"), counted),
        ):
            if not endpoints:
                continue
            writer.files[file := f"{writer.name(*words)}.csv"] = table.reset_index(drop=True)
            for name, keys in endpoints.items():
                cohort = {"kind": common["kind"], "strategy": arm, "file": file} | keys | own
                cohort["time_unit"] = result.settings.time_unit
                cohorts[f"{arm}: {name}" if label else name] = cohort | common
    return cohorts


def _as_fitted(histories: Histories) -> dict[str, str]:
    """Map each state to the scenario's. A death that the fit never saw becomes one that it did."""
    fitted = [state for state in histories.deaths if state in histories.next_states]
    others = dict.fromkeys(histories.deaths, fitted[0]) if fitted else {}
    return others | {state: state for state in histories.next_states}


def _endpoints(histories: Histories) -> dict[str, dict[str, Any]]:
    """Give a cohort's keys for overall survival and for the time in the first state.

    Each is left out if the data cannot show it.
    """
    endpoints: dict[str, dict[str, Any]] = {}
    # Past a living state that nobody leaves, the data do not say who died.
    if histories.deaths and not histories.dead_ends:
        endpoints["overall survival"] = {}
    living = [state for state in histories.next_states if state not in histories.deaths]
    if len(starts := list(histories.start_counts.index)) == 1 and len(living) > 1:
        until = {PROCESS: [state for state in living if state not in starts]}
        columns = {"time": "first_move_time", "event": "first_move", "until": until}
        endpoints[f"still in {starts[0]}"] = columns
    return endpoints


def _at_start(result: TransitionTables, patients: Histories, writer: TrialWriter) -> pd.DataFrame:
    """Tabulate each patient's first attributes, and their first state if there are several."""
    attributes, first = {own.name for own in writer.design.covariates}, patients.first
    design = patients.design.without(set(result.histories.terms.names) - attributes)
    names = [name for name, spec in writer.population.items() if "file" in spec]
    table = pd.DataFrame(design.matrix[first.index], index=first["patient"], columns=names)
    if len(result.histories.start_counts) > 1:
        table[PROCESS] = first["from"].to_numpy()
    return table
