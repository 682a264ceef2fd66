"""Illness and death with competing risks, from how many patients took each path in one interval.

Intensities are lambda (constant) or lambda t (linear). Either way the process is homogeneous in
s = t or t^2 / 2. The probability of passing through states 1..n and no others by then is
exp(B s)[1, n], where B has q_11..q_nn on its diagonal and q_12, q_23, ... just above it.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from microsim.errors import InputError, Place, suggest
from microsim.estimation.panel import scenarios
from microsim.estimation.panel.exponential import Exponentials, transition_matrices
from microsim.estimation.panel.maximum import PanelMaximum, maximise, scattered
from microsim.estimation.panel.records import find_label
from microsim.estimation.panel.spec import CountsSpec, Notes
from microsim.estimation.panel.structure import Structure, read_structure
from microsim.estimation.panel.tables import Fitted, Search, grid, time_unit, warn_of_doubts
from microsim.numeric import NON_NEGATIVE, Floats
from microsim.tables import Table

Path = tuple[int, ...]
_MOST_PATHS, _LONGEST_PATH, _CURVE_POINTS = 200, 50, 24


class Paths:
    """Gives the probability of taking each of some paths, as a function of the intensities."""

    def __init__(self, structure: Structure, paths: Sequence[Path]) -> None:
        self._structure, self._rows = structure, np.arange(len(paths))
        self._ends = np.array([len(path) - 1 for path in paths])
        # Short paths are padded with their last state: nothing after an end bears on it.
        self._states = np.array([[*p, *[p[-1]] * (self._ends.max() + 1 - len(p))] for p in paths])
        self._step = np.arange(self._states.shape[1])

    def _bidiagonal(self, rates: Floats) -> Floats:
        """Build the matrix B of each path, from each transition's lambda in `rates`."""
        states, step = self._states, self._step
        matrices = np.zeros((len(states), len(step), len(step)))
        matrices[:, step, step] = np.diagonal(self._structure.generator(rates))[states]
        moves = self._structure.off_diagonal(rates)
        matrices[:, step[:-1], step[1:]] = moves[states[:, :-1], states[:, 1:]]
        return matrices

    def probabilities(self, rates: Floats, clock: Floats) -> Floats:
        """Give the probability of each path (rows) by each value of s in `clock` (columns)."""
        return transition_matrices(self._bidiagonal(rates), clock)[self._rows, :, 0, self._ends]

    def log_likelihood(self, logs: Floats, counts: Floats, clock: float) -> tuple[float, Floats]:
        """Give the sum of count x log(probability) at s = `clock`, and its gradient in `logs`.

        `logs` holds the log of each transition's lambda.
        """
        rates, states, step, rows = np.exp(logs), self._states, self._step, self._rows
        exponentials = Exponentials(self._bidiagonal(rates), rows, np.full(len(rows), clock))
        chances = np.maximum(exponentials.values[rows, 0, self._ends], 1e-300)
        by_value = np.zeros_like(exponentials.values)
        by_value[rows, 0, self._ends] = counts / chances
        by_matrix = exponentials.pull_back(by_value)
        by_stay = np.zeros(len(self._structure))
        by_move = np.zeros((len(self._structure),) * 2)
        np.add.at(by_stay, states, by_matrix[:, step, step])
        np.add.at(by_move, (states[:, :-1], states[:, 1:]), by_matrix[:, step[:-1], step[1:]])
        source, target = self._structure.source, self._structure.target
        return float(counts @ np.log(chances)), (by_move[source, target] - by_stay[source]) * rates


def fit_counts(spec: CountsSpec, table: Table, notes: Notes, search: Search) -> Fitted:
    """Fit the intensities to a table of paths and counts, by the multinomial likelihood."""
    structure = read_structure(spec, notes)
    published, counted = _published(spec, structure, notes), _read_counts(spec, structure, table)
    paths = _all_paths(structure, counted)
    counts, model = np.array([counted.get(path, 0.0) for path in paths]), Paths(structure, paths)
    times = np.linspace(0, spec.interval, _CURVE_POINTS + 1)
    clock = times**2 / 2 if spec.intensities == "linear" else times

    moves, exposure = np.zeros((len(structure),) * 2), np.full(len(structure), clock[-1])
    for path, count in counted.items():
        np.add.at(moves, (list(path[:-1]), list(path[1:])), count)
        np.add.at(exposure, list(path), count * clock[-1] / len(path))
    events = moves[structure.source, structure.target] + 0.5
    starts = scattered(np.log(events / exposure[structure.source]), 0.5, search.starts, search.seed)
    maximum = maximise(
        lambda logs: model.log_likelihood(logs, counts, clock[-1]),
        starts,
        np.sqrt(events),
        search.max_iterations,
    )

    intensities = pd.DataFrame(structure.transitions, columns=["from", "to"])
    intensities = intensities.join(maximum.intervals(np.exp, "log"))
    names = [f"intensity {source} -> {target}" for source, target in structure.transitions]
    estimates = pd.DataFrame({"name": names}).join(intensities)
    warn_of_doubts(notes, maximum.converged, estimates)
    labels = [" -> ".join(structure.states[state] for state in path) for path in paths]
    curves = grid(path=labels, time=times).join(
        maximum.intervals(lambda logs: model.probabilities(np.exp(logs), clock), "logit")
    )
    if published is not None:
        intensities["published"] = published
        curves["published"] = model.probabilities(published, clock).ravel()
    origin = np.array([path[0] for path in paths])
    curves.insert(0, "start", np.repeat(np.array(structure.states, object)[origin], len(times)))
    crude = curves[curves["time"] == times[-1]].drop(columns="time").reset_index(drop=True)
    starters = np.bincount(origin, counts, len(structure)).astype(float)
    crude.insert(2, "count", counts)
    crude.insert(3, "observed", counts / starters[origin])
    saturated = special.xlogy(counts, crude["observed"].to_numpy()).sum()
    unit = time_unit(spec, notes)
    return Fitted(
        spec=spec,
        time_unit=unit,
        log_likelihood=maximum.value,
        converged=maximum.converged,
        n_parameters=len(names),
        n_patients=round(counts.sum()),
        estimates=estimates,
        tables={"intensities": intensities, "crude_probabilities": crude, "curves": curves},
        scenario=_scenario(spec, structure, maximum, starters, unit, notes),
        details={"deviance": max(0.0, float(2 * (saturated - maximum.value)))},
        warnings=tuple(notes.warnings),
    )


def _published(spec: CountsSpec, structure: Structure, notes: Notes) -> Floats | None:
    """Give the model file's published lambda for each transition, or None if it has none."""
    if spec.published is None:
        return None
    stated = {(r, s): value for r, ends in spec.published.items() for s, value in ends.items()}
    for source, target in sorted(stated.keys() ^ set(structure.transitions)):
        cause = f"{source} -> {target} is in only one of `published` and `transitions`"
        notes.problem(("published", source), cause, "Give one intensity for each transition.")
    notes.stop_if_wrong()
    return np.array([stated[move] for move in structure.transitions])


def _read_counts(spec: CountsSpec, structure: Structure, table: Table) -> dict[Path, float]:
    """Read the number of patients who took each path, leaving out paths that nobody took."""
    column, counts = spec.columns.path, table.numbers(spec.columns.count, NON_NEGATIVE)
    remedy = "Give numbers of patients, not proportions."
    table.refuse(spec.columns.count, counts % 1 != 0, "a count is not a whole number", remedy)
    counted: dict[Path, float] = {}
    for text, count, line in zip(table.labels(column), counts, table.lines, strict=True):
        path = _read_path(text, structure, place := Place(table.file, line, f"column '{column}'"))
        if path in counted:
            raise InputError.at(place, f"the path '{text}' is listed twice", "Add up its counts.")
        counted[path] = float(count)
    if not counts.any():
        raise InputError.at(Place(table.file), "every count is 0", "Give numbers of patients.")
    return {path: count for path, count in counted.items() if count}


def _read_path(text: str, structure: Structure, place: Place) -> Path:
    """Read a text such as "a -> b" as states' numbers, and refuse a forbidden transition."""
    states, found = structure.states, []
    # A bare > is an arrow only where there is no other, because a state's name may hold one.
    arrow = "-+>|=>|\u2192" if re.search("->|=>|\u2192", text) or text in states else ">"
    for word in (word.strip() for word in re.split(arrow, text)):
        if (state := find_label(word, states)) is None:
            remedy = f"{suggest(word, states)} Write a path as a -> b -> c."
            raise InputError.at(place, f"unknown state '{word[:60]}'", remedy)
        found.append(state)
    path = tuple(state for state, _ in itertools.groupby(found))  # "a -> a" means stayed in a.
    if len(path) > _LONGEST_PATH:
        raise InputError.at(place, f"the path has over {_LONGEST_PATH} states", "Check the row.")
    for source, target in itertools.pairwise(path):
        if not structure.allowed[source, target]:
            cause = f"the model forbids {states[source]} -> {states[target]}"
            raise InputError.at(place, cause, "Give every state passed, or add the transition.")
    return path


def _all_paths(structure: Structure, counted: dict[Path, float]) -> list[Path]:
    """List the counted paths, and the others from the same states that enter no state twice.

    The others stop being extended once there are `_MOST_PATHS` of them.
    """
    simple: list[Path] = [(start,) for start in dict.fromkeys(path[0] for path in counted)]
    for path in simple:
        if len(simple) < _MOST_PATHS:
            onward = np.flatnonzero(structure.allowed[path[-1]]).tolist()
            simple += [(*path, state) for state in onward if state not in path]
    return sorted(dict.fromkeys([*counted, *simple]), key=lambda path: path[0])


def _scenario(
    spec: CountsSpec,
    structure: Structure,
    maximum: PanelMaximum,
    starters: Floats,
    unit: str,
    notes: Notes,
) -> dict[str, Any]:
    """Write the fit as a scenario's keys. `starters` counts those who start in each state."""
    name = scenarios.Names()
    names = [name("log_lambda", *move) for move in structure.transitions]
    transitions: list[dict[str, Any]] = [
        {
            "hazard": {"family": "weibull_ph", "shape": 2, "rate": f"exp({log}) / 2"},
            "clock": "model",
        }
        if spec.intensities == "linear"
        else {"hazard": {"family": "exponential", "rate": f"exp({log})"}}
        for log in names
    ]
    description = f"An illness-death model with {spec.intensities} intensities, fitted to counts."
    dead, start = (
        scenarios.deaths(spec, structure, notes),
        scenarios.shares(structure.states, starters),
    )
    return (
        scenarios.frame(unit, spec.interval, description)
        | scenarios.uncertain(names, maximum.point, maximum.spread(lambda logs: logs))
        | scenarios.process(structure, dead, start, transitions)
    )
