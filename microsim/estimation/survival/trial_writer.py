"""What every scenario that is made from a trial has: its arms, patients and fit files."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from microsim.estimation.fitted_scenario import TAKEN, as_name
from microsim.estimation.survival.comparison import FamilyFits
from microsim.estimation.survival.design import Design
from microsim.numeric import Floats
from microsim.scenario.fit_file import Covariate, Fit

COVARIATES_FILE = "covariates.csv"
"""It is not patients.csv, which `run --events` or `reconstruct` may write beside it."""


class TrialWriter:
    """Gathers the parts of a scenario, and in `files` what they read.

    `design` has a row a patient, and they are drawn in proportion to any `weights`. No name that it
    makes is among those `reserved`.
    """

    def __init__(
        self,
        design: Design,
        reserved: Iterable[str] = (),
        weights: Floats | None = None,
    ) -> None:
        self.design, self.weights = design, weights
        self.files: dict[str, pd.DataFrame | Fit] = {}
        self.taken = {*TAKEN, *reserved}
        self.parameters: dict[str, Any] = {}
        self.population: dict[str, Any] = {}
        self.covariates: dict[str, Any] = {}
        """It gives the scenario's expression for each of the fits' covariates, or its levels."""
        self.switches: dict[str, str] = {}
        """For each arm but the first, it names the parameter that its strategy sets to 1."""
        self._add_population()
        self._add_arms()

    @property
    def strategies(self) -> dict[str, Any]:
        switches = self.switches
        return {a: {"set": {switches[a]: 1}} if a in switches else {} for a in self.design.levels}

    def name(self, *words: str) -> str:
        """Make a new name from `words` that can stand in an expression or in a file's name.

        It differs from every other by more than case, as a file's name must on Windows.
        """
        stem = as_name(*(word[:30] for word in words))
        stem = stem.strip("_") if stem.strip("_").isidentifier() else f"x{stem}"
        name, number = stem, 1
        while name.casefold() in map(str.casefold, self.taken):
            name, number = f"{stem}_{number + 1}", number + 1
        self.taken.add(name)
        return name

    def fitted(self, stem: str, comparison: FamilyFits, family: str) -> dict[str, Any]:
        """Keep a fit file for every family, and give the hazard that names the file of `family`."""
        files = {f: f"fits/{stem}_{f.replace(':', '_')}.json" for f in comparison.fits}
        self.files |= {files[name]: fit for name, fit in comparison.fits.items()}
        fit = comparison.fits[family]
        used = {c.name: self.covariates[c.name] for c in (fit.by, *fit.covariates) if c}
        return {"fit": files[family]} | ({"covariates": used} if used else {})

    def _add_arms(self) -> None:
        if arm := self.design.by:
            self.switches = {level: self.name(arm.name, level) for level in (arm.levels or [])[1:]}
            self.parameters |= dict.fromkeys(self.switches.values(), 0)
            self.covariates[arm.name] = self.switches or (arm.levels or [""])[0]

    def _add_population(self) -> None:
        """Make the covariates attributes that are drawn together from one file of the patients.

        Every strategy draws from all the patients, so that the arms are compared fairly.
        """
        for covariate in self.design.covariates:
            self.covariates[covariate.name] = self._attributes(covariate)
        if self.population:
            rows = pd.DataFrame(self.design.matrix, columns=[*self.population])
            if self.weights is not None:
                rows[column := self.name("case_weight")] = self.weights
                next(iter(self.population.values()))["weight"] = column
            self.files[COVARIATES_FILE] = rows

    def _attributes(self, covariate: Covariate) -> str | dict[str, str]:
        levels = (covariate.levels or [])[1:]
        names = [self.name(covariate.name, level) for level in levels or [""]]
        self.population |= {name: {"file": COVARIATES_FILE} for name in names}
        return dict(zip(levels, names, strict=True)) if levels else names[0]
