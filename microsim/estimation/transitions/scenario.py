"""Write the estimates as a scenario that runs as it is, with the files that it reads."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from microsim.estimation.fitted_scenario import PROCESS, SCENARIO_FILE, TrialWriter
from microsim.estimation.transitions.conversions import CONVERSIONS
from microsim.estimation.transitions.routes import Route
from microsim.estimation.transitions.tables import TransitionTables
from microsim.scenario.schema import FORMAT
from microsim.scenario.yaml_files import write_yaml
from microsim.tables import write_csv

_COMMENT = """\
Written by `microsim fit transitions`. Run it with `microsim run`.
Every state has a utility of 1 and no costs until you add them. To keep your additions when the
data are fitted again, put them in another file that `extends` this one.
To change a family, name another file from fits/."""


def write_scenario(result: TransitionTables, folder: Path) -> None:
    write_yaml(_Writer(result, folder).scenario(), folder / SCENARIO_FILE, _COMMENT)


class _Writer(TrialWriter):
    def __init__(self, result: TransitionTables, folder: Path) -> None:
        self.result, self.histories, self.settings = result, result.histories, result.settings
        super().__init__(self.histories.design.rows(self.histories.first.index.to_numpy()), folder)
        self.joint: dict[str, Any] = {}

    def scenario(self) -> dict[str, Any]:
        histories, settings = self.histories, self.settings
        start = self._shares("start", histories.start_counts)
        states = {state: self._state(state) for state in histories.moves}
        parts = {
            "format": FORMAT,
            "name": f"Transitions fitted to {Path(histories.file).name}",
            "source": settings.source,
            "time_unit": settings.time_unit,
            "horizon": settings.horizon,
            "run": {"patients": 2000, "replications": 10, "seed": 1, "sampling": "sobol"},
            "parameters": self.parameters,
            "joint": self.joint,
            "population": self.population,
            "processes": {PROCESS: {"start": start, "states": states}},
            "strategies": self.strategies,
            "validation": self._validation(),
        }
        return {key: part for key, part in parts.items() if part}

    def _state(self, state: str) -> dict[str, Any]:
        if not self.histories.moves[state]:
            return {"death": True} if state in self.histories.deaths else {}
        routes = [route for route in self.result.routes if route.origin == state]
        if not routes:
            return {"transitions": [{"to": self._branch(state), "hazard": self._converted(state)}]}
        clock = {} if self.settings.reset else {"clock": "model"}
        transitions = [
            {"to": route.target or self._branch(state), "hazard": self._fitted(route)} | clock
            for route in routes
        ]
        return {"transitions": transitions}

    def _fitted(self, route: Route) -> dict[str, Any]:
        stem = self.name(route.origin, "to", route.target or "any")
        return self.fitted(stem, route.comparison, route.family)

    def _converted(self, state: str) -> dict[str, Any]:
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
        return {"family": "exponential", "rate": others + next(iter(names.values()))}

    def _branch(self, state: str) -> Any:
        if len(targets := self.histories.moves[state]) == 1:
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
        """The observed shares as parameters that vary together."""
        counts = counts[counts > 0]
        if len(counts) == 1:
            return str(counts.index[0])
        names = {state: self.name("share", what, "to", state) for state in counts.index}
        self.parameters |= {names[state]: count / counts.sum() for state, count in counts.items()}
        self.joint[self.name("shares", what)] = {
            "distribution": "dirichlet",
            "parameters": [*names.values()],
            "n": counts.sum(),
        }
        return names

    def _validation(self) -> dict[str, Any]:
        histories, cohorts = self.histories, {}
        endpoints: dict[str, dict[str, Any]] = {}
        # Past a living state that nobody leaves, the data do not say who died.
        if histories.deaths and not histories.dead_ends:
            endpoints["overall survival"] = {}
        living = [state for state in histories.moves if state not in histories.deaths]
        if len(starts := list(histories.start_counts.index)) == 1 and len(living) > 1:
            until = {PROCESS: [state for state in living if state not in starts]}
            columns = {"time": "first_move_time", "event": "first_move", "until": until}
            endpoints[f"still in {starts[0]}"] = columns
        for arm, stays in histories.arms():
            patients = histories.endpoints(stays)
            if not (endpoints and np.any(patients["first_move_time"])):
                continue
            file = f"{self.name('observed', arm if self.switches else '')}.csv"
            write_csv(patients, self.folder / file)
            for name, keys in endpoints.items():
                cohort = {"kind": "internal", "strategy": arm, "file": file} | keys
                cohort["source"] = "The patients to whom the model was fitted."
                cohorts[f"{arm}: {name}" if self.switches else name] = cohort
        return cohorts
