"""Write the estimates as a scenario that runs as it is, with the files that it reads."""

from __future__ import annotations

import keyword
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from microsim.estimation.transitions.conversions import CONVERSIONS
from microsim.estimation.transitions.routes import Route
from microsim.estimation.transitions.tables import TransitionTables
from microsim.model.compile.names import RESERVED
from microsim.model.compile.syntax import GRAMMAR_WORDS
from microsim.scenario.fit_file import Covariate
from microsim.scenario.schema import FORMAT
from microsim.scenario.yaml_files import write_yaml
from microsim.tables import write_csv

SCENARIO_FILE = "scenario.yaml"
_PROCESS = "disease"
_COMMENT = """\
Written by `microsim fit transitions`. Run it with `microsim run`.
Every state has a utility of 1 and no costs until you add them. To keep your additions when the
data are fitted again, put them in another file that `extends` this one.
To change a family, name another file from fits/."""


def write_scenario(result: TransitionTables, folder: Path) -> None:
    write_yaml(_Writer(result, folder).scenario(), folder / SCENARIO_FILE, _COMMENT)


class _Writer:
    def __init__(self, result: TransitionTables, folder: Path) -> None:
        self.result, self.folder = result, folder
        self.histories, self.settings = result.histories, result.settings
        self.taken = {*RESERVED, *GRAMMAR_WORDS, *keyword.kwlist, _PROCESS}
        self.parameters: dict[str, Any] = {}
        self.joint: dict[str, Any] = {}
        self.population: dict[str, Any] = {}
        self.covariates: dict[str, Any] = {}
        """What stands for each of the fits' covariates."""
        self.switches: dict[str, str] = {}
        """For each arm but the first, the parameter that its strategy sets to 1."""

    def scenario(self) -> dict[str, Any]:
        histories, settings = self.histories, self.settings
        self._add_population()
        self._add_arms()
        start = self._shares("start", histories.start_counts)
        states = {state: self._state(state) for state in histories.moves}
        arms = histories.design.levels
        parts = {
            "format": FORMAT,
            "name": f"Transitions fitted to {Path(histories.file).name}",
            "source": settings.source,
            "time_unit": settings.time_unit,
            "horizon": settings.horizon,
            "run": {"patients": 2000, "replications": 10, "seed": 1},
            "parameters": self.parameters,
            "joint": self.joint,
            "population": self.population,
            "processes": {_PROCESS: {"start": start, "states": states}},
            "strategies": {
                a: {"set": {self.switches[a]: 1}} if a in self.switches else {} for a in arms
            },
            "validation": self._validation(),
        }
        return {key: part for key, part in parts.items() if part}

    def _name(self, *words: str) -> str:
        """A new name that can stand in an expression or a file's name."""
        text = unicodedata.normalize("NFKC", "_".join(word[:30] for word in words))
        stem = re.sub("_+", "_", "".join(c if f"_{c}".isidentifier() else "_" for c in text))
        stem = stem.strip("_") if stem.strip("_").isidentifier() else f"x{stem}"
        name, number = stem, 1
        while name.casefold() in map(str.casefold, self.taken):
            name, number = f"{stem}_{number + 1}", number + 1
        self.taken.add(name)
        return name

    def _add_arms(self) -> None:
        if arm := self.histories.design.by:
            self.switches = {level: self._name(arm.name, level) for level in (arm.levels or [])[1:]}
            self.parameters |= dict.fromkeys(self.switches.values(), 0)
            self.covariates[arm.name] = self.switches or (arm.levels or [""])[0]

    def _add_population(self) -> None:
        """Every strategy draws from all the patients, so that the arms are compared fairly."""
        design = self.histories.design
        for covariate in design.covariates:
            self.covariates[covariate.name] = self._attributes(covariate)
        if self.population:
            rows = design.matrix[self.histories.first.index]
            write_csv(pd.DataFrame(rows, columns=[*self.population]), self.folder / "patients.csv")

    def _attributes(self, covariate: Covariate) -> str | dict[str, str]:
        levels = (covariate.levels or [])[1:]
        names = [self._name(covariate.name, level) for level in levels or [""]]
        self.population |= {name: {"file": "patients.csv"} for name in names}
        return dict(zip(levels, names, strict=True)) if levels else names[0]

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
        stem = self._name(route.origin, "to", route.target or "any")
        files = {f: f"fits/{stem}_{f.replace(':', '_')}.json" for f in route.comparison.fits}
        (self.folder / "fits").mkdir(exist_ok=True)
        for family, fit in route.comparison.fits.items():
            fit.write(self.folder / files[family])
        used = {c.name: self.covariates[c.name] for c in (route.fit.by, *route.fit.covariates) if c}
        return {"fit": files[route.family]} | ({"covariates": used} if used else {})

    def _converted(self, state: str) -> dict[str, Any]:
        method, table, names = self.settings.method, self.result.conversions, {}
        for row in table[(table["state"] == state) & (table["method"] == method)].itertuples():
            names[row.arm] = self._name("rate", state, row.arm if self.switches else "")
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
        names = {state: self._name("share", what, "to", state) for state in counts.index}
        self.parameters |= {names[state]: count / counts.sum() for state, count in counts.items()}
        self.joint[self._name("shares", what)] = {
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
            until = {_PROCESS: [state for state in living if state not in starts]}
            columns = {"time": "first_move_time", "event": "first_move", "until": until}
            endpoints[f"still in {starts[0]}"] = columns
        for arm, stays in histories.arms():
            patients = histories.endpoints(stays)
            if not (endpoints and np.any(patients["first_move_time"])):
                continue
            file = f"{self._name('observed', arm if self.switches else '')}.csv"
            write_csv(patients, self.folder / file)
            for name, keys in endpoints.items():
                cohort = {"kind": "internal", "strategy": arm, "file": file} | keys
                cohort["source"] = "The patients to whom the model was fitted."
                cohorts[f"{arm}: {name}" if self.switches else name] = cohort
        return cohorts
