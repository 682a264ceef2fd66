"""The estimates as a scenario that runs as it is, with the files that it reads."""

from __future__ import annotations

from collections import defaultdict
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from microsim.estimation.fitted_scenario import PROCESS, RUN, FittedScenario
from microsim.estimation.survival.comparison import FamilyFits
from microsim.estimation.survival.trial_writer import TrialWriter
from microsim.estimation.transitions.cohorts import recurring_states, write_cohorts
from microsim.estimation.transitions.conversions import CONVERSIONS
from microsim.estimation.transitions.covariates import Count
from microsim.estimation.transitions.frailty import Frailty
from microsim.estimation.transitions.later_values import LaterValues, first_factors, quoted
from microsim.estimation.transitions.routes import Route
from microsim.estimation.transitions.tables import TransitionTables
from microsim.scenario.fit_file import Covariate
from microsim.scenario.schema import FORMAT

_COMMENT = """\
Written by `microsim fit transitions`. Run it with `microsim run`.
Every state has a utility of 1 and no costs until you add them. To keep your additions when the
data are fitted again, put them in another file that `extends` this one.
To change a family, name another file from fits/, and keep any `covariates` beside it."""
_FRAIL = "\nA transition that has a frailty has only one, since all of those are fitted together."


def fitted_scenario(result: TransitionTables) -> FittedScenario:
    """Write the fitted model as a scenario, with its fit files, patients and cohorts."""
    writer = _Writer(result)
    return FittedScenario(writer.scenario(), writer.files, _COMMENT + _FRAIL * bool(writer.ratios))


class _Writer(TrialWriter):
    def __init__(self, result: TransitionTables) -> None:
        self.result, self.histories, self.settings = result, result.histories, result.settings
        histories, terms = self.histories, self.histories.terms
        changing = [own for own in histories.design.covariates if own.name in terms.changing]
        factors = {own.name: first_factors(histories, own) for own in changing}
        drawn = {name for name in terms.names if factors.get(name) != ()}
        design = histories.design.without(drawn)
        weights = histories.patient_weights
        # Propensity weights make each arm like all the patients, who are then drawn as they are.
        by_weight = np.ptp(weights) > 0 and not histories.propensity
        super().__init__(
            design.rows(histories.first.index.to_numpy()),
            reserved=[count.name for count in terms.counts],
            weights=weights if by_weight else None,
        )
        self.joint: dict[str, Any] = {}
        self.trackers: dict[str, Any] = {}
        self.sets: dict[str, dict[str, str]] = defaultdict(dict)
        """It gives, for each state, the trackers' new values on entering it."""
        self.ratios: dict[str, str] = {}
        """It gives the expression by which the frailty multiplies each transition's hazard."""
        self.outcomes: dict[str, Any] = {}
        self._add_counts()
        for covariate in changing:
            self._add_changing(covariate, factors[covariate.name])
        for name, product in terms.products.items():
            self.covariates[name] = " * ".join(map(self._term, product))
        if result.frailty and result.frailty.variance:
            self._add_frailty(result.frailty)

    def _add_counts(self) -> None:
        """Keep the fitted counts as trackers, and report each recurring state's as an outcome.

        A count rises on entry to its state, but not for those who start there at time 0.
        """
        counts = [*self.histories.terms.counts]
        self.covariates |= {count.name: count.name for count in counts}
        for state in recurring_states(self.result):
            counts.append(Count(self.name("entered", state), state, None))
            outcome = {"label": f"Transitions to {state}", "at_end": counts[-1].name}
            self.outcomes[self.name("transitions_to", state)] = outcome
        for name, state, most in counts:
            self.trackers[name], more = 0, f"{name} + (time > 0)"
            self.sets[state][name] = f"min({more}, {most})" if most else more

    def _add_changing(self, covariate: Covariate, factors: tuple[str, ...]) -> None:
        """Keep a covariate as a tracker, whose later values a parameter gives.

        Its first value is drawn by `factors` on entry to the first state, or else is an attribute.
        """
        name, levels, switches = covariate.name, covariate.levels, self.switches
        first = quoted(levels[0]) if levels else self.covariates.get(name, 0)
        if levels and not factors:
            others = self.covariates[name].items()
            first = "".join(f"{quoted(level)} if {own} else " for level, own in others) + first
        tracker = self.name(name) if levels or factors else self.name("current", first)
        rule, chance = self.name("later", name), self.name("chance", name)
        arms = {self.design.levels[0]: f"not ({' or '.join(switches.values())})"} | switches
        values = LaterValues(self.histories, covariate, tracker, chance, first, arms)
        draw, how = values.expression(self._shares)
        description = f"The {tracker} at each later stay: {how}. A strategy may set a rule instead."
        self.parameters[rule] = {"value": draw, "description": description}
        self.trackers |= {tracker: first, chance: values.random_number}
        self.covariates[name], at_start, states = tracker, tracker, {*values.later["from"]}
        if levels:  # A state in which some levels say nothing has the others as terms of their own.
            self.covariates |= {term: self._term(term) for term in covariate.terms}
        if factors:
            at_start, states = self.name("starting", name), states | {*values.firsts["from"]}
            self.parameters[at_start] = values.first_by(factors, self._shares)
        for state in states:
            self.sets[state][tracker] = f"{rule} if time > 0 else {at_start}"
            self.sets[state][chance] = values.random_number

    def _term(self, term: str) -> str:
        """Write the expression for one column of the design."""
        owner = next(c for c in self.histories.design.shared().covariates if term in c.terms)
        stands = self.covariates[owner.name]
        if not owner.levels:
            return str(stands)
        level = owner.levels[1 + owner.terms.index(term)]
        return str(stands[level]) if isinstance(stands, dict) else f"({stands} == {quoted(level)})"

    def _add_frailty(self, frailty: Frailty) -> None:
        """Add the frailty as a gamma attribute, and its variance and powers as a joint normal.

        A drawn variance below 0 is taken as 0.
        """
        attribute, variance = self.name("frailty"), self.name("frailty_variance")
        powers = {transition: self.name("frailty_power") for transition in frailty.powers}
        self.parameters |= {powers[key]: power for key, power in frailty.powers.items()}
        self.parameters[variance] = frailty.variance
        self.joint[attribute] = {
            "distribution": "multivariate_normal",
            "parameters": [*powers.values(), variance],
            "covariance": frailty.covariance,
            "paired": frailty.paired and frailty.paired.model_dump(),
        }
        spread = f"sqrt(max({variance}, 0))"
        self.population[attribute] = {"distribution": "gamma", "mean": 1, "sd": spread}
        for key in frailty.transitions:
            self.ratios[key] = f"{attribute} ** {powers[key]}" if key in powers else attribute

    def scenario(self) -> dict[str, Any]:
        histories, settings = self.histories, self.settings
        start = self._shares("start", histories.start_counts)
        states = {
            state: self._entering(state) | self._state(state) for state in histories.next_states
        }
        parts = {
            "format": FORMAT,
            "name": f"Transitions fitted to {Path(histories.file).name}",
            "source": settings.source,
            "time_unit": settings.time_unit,
            "horizon": settings.horizon,
            "run": dict(RUN),
            "parameters": self.parameters,
            "joint": self.joint,
            "population": self.population,
            "trackers": self.trackers,
            "processes": {PROCESS: {"start": start, "states": states}},
            "outcomes": self.outcomes,
            "strategies": self.strategies,
            "validation": write_cohorts(self.result, self),
            "acknowledge": self._restarts(),
        }
        return {key: part for key, part in parts.items() if part}

    def _restarts(self) -> dict[str, Any]:
        """Acknowledge each transition from a state to itself that restarts the other clocks.

        The fits assumed that restart, so it needs no warning.
        """
        found, reason = {}, {"restarted-clock": "The hazards were fitted on the time in each stay."}
        for state, group in groupby(self.result.routes, lambda route: route.origin):
            routes = list(group)
            ageing = [route for route in routes if route.family != "exponential"]
            for number, route in enumerate(routes, 1):
                if self.settings.reset and route.target == state and set(ageing) - {route}:
                    found[f"processes.{PROCESS}.states.{state}.transitions[{number}]"] = reason
        return found

    def _entering(self, state: str) -> dict[str, Any]:
        return {"on_entry": {"set": self.sets[state]}} if state in self.sets else {}

    def _state(self, state: str) -> dict[str, Any]:
        if not self.histories.next_states[state]:
            return {"death": True} if state in self.histories.deaths else {}
        routes = [route for route in self.result.routes if route.origin == state]
        if not routes:
            return {"transitions": [{"to": self._branch(state), "hazard": self._converted(state)}]}
        clock = {} if self.settings.reset else {"clock": "model"}
        transitions = [
            {"to": route.target or self._branch(state), "hazard": self._fitted(route)}
            | clock
            | ({"hazard_ratio": self.ratios[route.name]} if route.name in self.ratios else {})
            for route in routes
        ]
        return {"transitions": transitions}

    def _fitted(self, route: Route) -> dict[str, Any]:
        stem = self.name(route.origin, "to", route.target or "any")
        # Under a frailty, another family would need all the transitions to be fitted again.
        fits = FamilyFits({route.family: route.fit}, {}) if route.fit.frailty else route.comparison
        return self.fitted(stem, fits, route.family)

    def _converted(self, state: str) -> dict[str, Any]:
        """Write a state's constant hazard of leaving, with a log-normal rate for each arm."""
        method, table, names = self.settings.method, self.result.conversions, {}
        for row in table[(table["state"] == state) & (table["method"] == method)].itertuples():
            names[row.arm] = self.name("rate", state, row.arm if self.switches else "")
            self.parameters[names[row.arm]] = {
                "value": row.rate,
                "distribution": "lognormal",
                "se": row.rate_se,
                "source": CONVERSIONS[method],
            }
        others = "".join(f"{names[arm]} if {switch} else " for arm, switch in self.switches.items())
        rate = others + next(iter(names.values()))
        return {"family": "exponential", "rate": rate, "time_unit": self.settings.time_unit}

    def _branch(self, state: str) -> Any:
        """Write the `to` of those who leave a state: the only next state, or each arm's shares."""
        if len(targets := self.histories.next_states[state]) == 1:
            return targets[0]
        table = self.result.shares[self.result.shares["from"] == state]
        cases = {
            arm: self._shares(
                f"{state}_{arm}" if self.switches else state, rows.set_index("to")["moves"]
            )
            for arm, rows in table.groupby("arm", sort=False)
        }
        first = next(iter(cases.values()))
        others = [{"when": switch, "to": cases[arm]} for arm, switch in self.switches.items()]
        return [*others, {"to": first}] if others else first

    def _shares(self, what: str, counts: pd.Series) -> str | dict[str, str]:
        """Add counts' shares as Dirichlet parameters, and give each value's parameter.

        If only one value has any count, that value is returned in their place.
        """
        counts = counts[counts > 0]
        if len(counts) == 1:
            return str(counts.index[0])
        names = {state: self.name("share", what, "to", f"{state}") for state in counts.index}
        self.parameters |= {names[state]: count / counts.sum() for state, count in counts.items()}
        self.joint[self.name("shares", what)] = {
            "distribution": "dirichlet",
            "parameters": [*names.values()],
            "n": counts.sum(),
        }
        return names
