"""Fit a continuous-time model to visits, and set out what it found."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from microsim.errors import Place, listing
from microsim.estimation.panel import scenarios
from microsim.estimation.panel.continuous.data import Panel, read_panel
from microsim.estimation.panel.continuous.likelihood import PanelLikelihood, Regression
from microsim.estimation.panel.continuous.prevalence import prevalence
from microsim.estimation.panel.covariates import profiles
from microsim.estimation.panel.exponential import transition_matrices
from microsim.estimation.panel.maximum import PanelMaximum, maximise, scattered
from microsim.estimation.panel.spec import ContinuousSpec, Notes
from microsim.estimation.panel.tables import Fitted, Search, grid, time_unit, warn_of_doubts
from microsim.numeric import Floats
from microsim.tables import Table
from microsim.units import PER_YEAR, duration

POPULATION = "population"
_CURVE_POINTS = 40
_LONGEST_YEARS = 120


def fit_continuous(spec: ContinuousSpec, table: Table, notes: Notes, search: Search) -> Fitted:
    """Fit a continuous-time model to a table of visits, and make its tables and scenario."""
    panel = read_panel(spec, table, notes)
    kinds = profiles(spec, panel.terms, panel.covariates[~panel.records.last], notes)
    likelihood = PanelLikelihood(panel)
    start, scale = likelihood.guess()
    starts = scattered(start, 0.5, search.starts, search.seed)
    fit = _Fit(likelihood, maximise(likelihood, starts, scale, search.max_iterations), kinds)

    maximum, estimates, records = fit.maximum, fit.estimates(), panel.records
    warn_of_doubts(notes, maximum.converged, estimates)
    right = np.diagonal(likelihood.misclassification(maximum.point, fit.design[:1])[0])
    if unclear := [s for s, p in zip(panel.structure.states, right, strict=True) if p < 0.5]:
        cause = f"state {listing(unclear)} is estimated to be misclassified more often than not"
        notes.warn(Place(), cause, "The states may have swapped meanings. Try more --starts.")
    unit = time_unit(spec, notes, spec.columns.time, table)
    if records.follow_up > _LONGEST_YEARS * PER_YEAR[unit]:
        cause = f"a patient is followed for {duration(records.follow_up, unit)}"
        notes.warn(Place(table.file), cause, "Check the times, and `time_unit`.")
    scenario, population = fit.scenario(unit, notes)
    tables = fit.by_profile() | fit.coefficient_tables(estimates) | fit.against_data() | population
    return Fitted(
        spec=spec,
        time_unit=unit,
        log_likelihood=maximum.value,
        converged=maximum.converged,
        n_parameters=len(start),
        n_patients=len(records.lengths),
        estimates=estimates,
        tables={name: table for name, table in tables.items() if len(table)},
        scenario=scenario,
        details={"n_visits": len(records), "times": fit.times.tolist()},
        warnings=tuple(notes.warnings),
    )


@dataclass(frozen=True, eq=False)
class _Fit:
    """Makes the tables and the scenario of a continuous-time model at its maximum."""

    likelihood: PanelLikelihood
    maximum: PanelMaximum
    profiles: dict[str, Floats]

    @property
    def panel(self) -> Panel:
        return self.likelihood.panel

    @cached_property
    def design(self) -> Floats:
        """Give a row of the standardised design for each profile."""
        return self.likelihood.design(np.array(list(self.profiles.values())))

    @property
    def follow_up(self) -> float:
        return self.panel.records.follow_up

    @cached_property
    def times(self) -> Floats:
        """Give the model file's times, or the last three of 1, 2, 5, 10, ... in the follow-up."""
        scale = 10.0 ** np.floor(np.log10(self.follow_up))
        rounded = scale * np.array([0.2, 0.5, 1, 2, 5])
        return np.unique(self.panel.spec.times or rounded[rounded <= self.follow_up][-3:])

    def coefficients(self, parameters: Floats) -> Floats:
        """Restate the parameters for covariates in their own units, with intercepts at 0."""
        likelihood, values = self.likelihood, parameters.copy()
        for regression in (likelihood.rates, likelihood.errors):
            matrix = regression.coefficients(parameters)
            matrix[:, 1:] /= likelihood.width
            matrix[:, 0] -= matrix[:, 1:] @ likelihood.centre
            values[regression.part] = matrix[regression.free]
        return values

    @cached_property
    def labels(self) -> pd.DataFrame:
        """Say what each coefficient is, in the columns quantity, from, to and covariate."""
        likelihood, states = self.likelihood, self.panel.structure.states
        terms = ["", *(term.name for term in self.panel.terms)]

        def of(regression: Regression, pairs: list[Any], kinds: tuple[str, str]) -> list[Any]:
            return [
                (kinds[j > 0], *pairs[i], terms[j])
                for i, j in np.argwhere(regression.free).tolist()
            ]

        mistakes = [(states[r], states[s]) for r, s, _ in self.panel.mistakes]
        rows = of(likelihood.rates, self.panel.structure.transitions, ("intensity", "hazard ratio"))
        rows += of(likelihood.errors, mistakes, ("odds", "odds ratio"))
        against = [states[state] for state in likelihood.openers]
        rows += [("initial odds", against[0], state, "") for state in against[1:]]
        return pd.DataFrame(rows, columns=["quantity", "from", "to", "covariate"])

    def estimates(self) -> pd.DataFrame:
        """Tabulate each coefficient's name, its exponential with 95% limits, and its log."""

        def name(quantity: str, source: str, target: str, covariate: str) -> str:
            effect = covariate and f" for {covariate} on"
            if quantity == "initial odds":
                return f"odds of starting in {target} against {source}"
            if quantity.startswith("odds"):
                return f"{quantity}{effect or ' of'} {source} seen as {target}"
            return f"{quantity}{effect} {source} -> {target}"

        logs = self.maximum.intervals(self.coefficients, "identity")
        with np.errstate(over="ignore"):
            natural = np.exp(logs).assign(se=np.exp(logs["estimate"]) * logs["se"])
        table = self.labels.join(natural).assign(log_estimate=logs["estimate"], log_se=logs["se"])
        table.insert(0, "name", [name(*row) for row in self.labels.to_numpy()])
        return table

    def coefficient_tables(self, estimates: pd.DataFrame) -> dict[str, pd.DataFrame]:
        spread, names = self.maximum.spread(self.coefficients), estimates["name"].tolist()
        ratios = estimates[estimates["quantity"] == "hazard ratio"].reset_index(drop=True)
        return {
            "hazard_ratios": ratios[
                ["covariate", "from", "to", "estimate", "se", "lower", "upper"]
            ],
            "covariance": pd.DataFrame(
                spread @ spread.T, pd.Index(names, name="name"), names
            ).reset_index(),
        }

    def by_profile(self) -> dict[str, pd.DataFrame]:
        """Make the tables of intensities, mean stays and probabilities, for each profile."""
        likelihood, structure, design = self.likelihood, self.panel.structure, self.design
        intervals, names = self.maximum.intervals, list(self.profiles)
        states = np.array(structure.states, dtype=object)
        living = np.flatnonzero(~structure.absorbing)
        curve = np.linspace(0, max(self.follow_up, self.times[-1]), _CURVE_POINTS + 1)
        times = np.union1d(curve, self.times)

        def rates(parameters: Floats) -> Floats:
            return likelihood.intensities(parameters, design)

        def stays(parameters: Floats) -> Floats:
            return np.asarray(1 / structure.off_diagonal(rates(parameters)).sum(axis=2)[:, living])

        def moves(parameters: Floats) -> Floats:
            return transition_matrices(structure.generator(rates(parameters)), times)[:, :, living]

        ends = pd.DataFrame(structure.transitions, columns=["from", "to"])
        pairs = {"from": states[living], "to": states}
        tables = {
            "intensities": grid(profile=names)
            .merge(ends, how="cross")
            .join(intervals(rates, "log")),
            "mean_stays": grid(profile=names, state=states[living]).join(intervals(stays, "log")),
            "probabilities": grid(profile=names, time=times, **pairs).join(
                intervals(moves, "logit")
            ),
        }
        if self.panel.terms:
            terms = [term.name for term in self.panel.terms]
            values = np.ravel(list(self.profiles.values()))
            tables["profiles"] = grid(profile=names, covariate=terms).assign(value=values)
        if self.panel.mistakes:
            shown = len(names) if self.panel.spec.misclassification_covariates else 1
            table = grid(
                profile=names if shown > 1 else ["all patients"], truth=states, seen=states
            )
            table = table.join(
                intervals(lambda p: likelihood.misclassification(p, design[:shown]), "logit")
            )
            fallible = table["truth"].isin(states[likelihood.truth]) & (table["estimate"] > 0)
            tables["misclassification"] = table[fallible].reset_index(drop=True)
        if not self.panel.conditional:
            tables["initial"] = grid(state=states).join(intervals(likelihood.initial, "logit"))
        return tables

    def against_data(self) -> dict[str, pd.DataFrame]:
        """Make the tables that set the fit beside the visits, and that of the true states."""
        panel, records = self.panel, self.panel.records
        labels, later = np.array(panel.labels, dtype=object), np.flatnonzero(~records.first)
        pairs = panel.seen[later - 1] * len(labels) + panel.seen[later]
        observed = grid(**{"from": labels, "to": labels})
        passes, path = self.likelihood.passes(self.maximum.point)
        posterior = panel.layout.in_table_order(passes.posterior)
        visits = {
            "patient": records.names[records.patient],
            "time": records.time,
            "observed": labels[panel.seen],
            "viterbi": labels[panel.layout.in_table_order(path)],
            **{f"p.{state}": posterior[:, k] for k, state in enumerate(panel.structure.states)},
        }
        return {
            "observed_transitions": observed.assign(
                count=np.bincount(pairs, minlength=len(observed))
            ),
            "prevalence": prevalence(self.likelihood, self.maximum.point, passes),
            "states": pd.DataFrame(visits),
        }

    def scenario(self, unit: str, notes: Notes) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        """Give the scenario's keys, and the table of patients from which it draws covariates."""
        panel, structure, name = self.panel, self.panel.structure, scenarios.Names()
        first, states = panel.records.first, structure.states
        used = self.likelihood.rates.free[:, 1:].sum(axis=0) > 0
        attributes = {t.name: name(t.name) for t, u in zip(panel.terms, used, strict=True) if u}
        population = pd.DataFrame(panel.covariates[first][:, used], columns=[*attributes.values()])
        later = np.flatnonzero(~first & ~panel.records.last)
        changes = (panel.covariates[later] != panel.covariates[later - 1]).any(axis=0) & used
        if columns := {t.column: None for t in itertools.compress(panel.terms, changes)}:
            cause = (
                f"the fit follows the changes in {listing(columns)} between visits, but the "
                "scenario and the expected prevalence hold each patient's first value"
            )
            notes.warn(
                Place(),
                cause,
                "To make the scenario match the fit, give every visit the first value.",
            )

        kept = ~self.labels["quantity"].isin(["odds", "odds ratio"]).to_numpy()
        names, odds = list[str](), dict[str, str]()
        sums: dict[tuple[str, str], list[str]] = {move: [] for move in structure.transitions}
        for quantity, source, target, covariate in self.labels[kept].to_numpy():
            if quantity == "initial odds":
                names.append(name("log_odds_start", target))
                odds = {source: "1"} | odds | {target: f"exp({names[-1]})"}
            elif covariate:
                names.append(name("log_hr", source, target, covariate))
                sums[source, target].append(f"{names[-1]} * {attributes[covariate]}")
            else:
                names.append(name("log_q", source, target))
                sums[source, target].append(names[-1])

        start: Any = scenarios.shares(states, self.likelihood.initial(self.maximum.point))
        if odds:
            start = {state: f"{o} / ({' + '.join(odds.values())})" for state, o in odds.items()}
        elif panel.conditional:
            opening = panel.possible[first].argmax(axis=1)
            start = scenarios.shares(states, np.eye(len(states))[opening].sum(axis=0))
            if attributes and isinstance(start, dict):  # It may go with the covariates.
                population[column := name("first_state")] = opening + 1
                start = {state: f"{column} == {states.index(state) + 1}" for state in start}

        description = "The true states of a fitted Markov model, over the longest follow-up."
        if attributes:
            description += " Covariates are those of the first visits, and do not change."
        scenario = scenarios.frame(unit, self.follow_up, description)
        values, spread = (
            self.coefficients(self.maximum.point),
            self.maximum.spread(self.coefficients),
        )
        scenario |= scenarios.uncertain(names, values[kept], spread[kept])
        if attributes:
            scenario["population"] = {
                c: {"file": f"{POPULATION}.csv", "decimal": "."} for c in population
            }
        transitions = [
            {"hazard": {"family": "exponential", "rate": f"exp({' + '.join(parts)})"}}
            for parts in sums.values()
        ]
        dead = scenarios.deaths(panel.spec, structure, notes)
        scenario |= scenarios.process(structure, dead, start, transitions)
        return scenario, {POPULATION: population} if attributes else {}
