"""The values of perfect information and of each study, for one patient and for the population."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from microsim.analyses.psa.tables import PsaTables
from microsim.analyses.research.regression import Estimate
from microsim.analyses.research.studies import informed, simulated, studies_at
from microsim.errors import InputError
from microsim.model import Model
from microsim.model.compile.research import BoundStudy
from microsim.model.ir.discount_rate import DiscountRate
from microsim.runs.options import RunOptions

EVERYTHING = "(all)"
"""Stands for every parameter at once, in the row of the EVPI."""


def discount_rate(model: Model) -> DiscountRate:
    """Return the discount rate for later patients: the population's own, or that of costs."""
    research = model.scenario.research
    if research and research.population and research.population.discount is not None:
        return DiscountRate((math.log1p(research.population.discount),))
    return model.common.cost_discount


def beneficiaries(model: Model, delay: float = 0.0) -> float:
    """Return the discounted number of patients from `delay` years on, or NaN with no population.

    It is the sum over years t = 0, 1, ... of per_year / (1 + rate)^t, each times the part of that
    year which lies between `delay` and `years`.
    """
    research = model.scenario.research
    if not (research and (population := research.population)):
        return math.nan
    starts = np.arange(math.ceil(population.years))
    parts = np.maximum(np.minimum(starts + 1, population.years) - np.maximum(starts, delay), 0)
    return float(
        population.per_year * parts @ list(map(discount_rate(model).factor, starts.tolist()))
    )


def perfect_information(psa: PsaTables) -> pd.DataFrame:
    """Return the EVPI and then each group's EVPPI, from the highest, at the model's threshold."""
    threshold, patients = psa.model.threshold, beneficiaries(psa.model)
    evpi, error = psa._quoted_evpi.loc[threshold, ["value", "error"]]
    rows = []
    for label, names in psa.groups.items():
        estimate = psa._regression.evppi(names, np.array([threshold]))
        rows.append((label, estimate.value[0], estimate.error[0]))
    rows.sort(key=lambda row: -np.nan_to_num(row[1], nan=-1))
    table = pd.DataFrame(
        [(EVERYTHING, evpi, error), *rows], columns=["parameter", "value", "value_se"]
    )
    return table.assign(
        population_value=patients * table["value"], population_value_se=patients * table["value_se"]
    )


@dataclass(frozen=True)
class ValuedStudy:
    """A study's worth at each of its sizes, from the smallest. What cannot be known is NaN."""

    study: BoundStudy
    parameters: list[str]
    """The uncertain parameters on which its results can depend."""
    ceiling: Estimate
    """The EVPPI of those parameters, which the study cannot be worth more than."""
    evsi: dict[int, Estimate]
    """The EVSI per patient, by the size of the study."""
    patients: float
    """The discounted number of patients who come after its results are known."""

    @property
    def table(self) -> pd.DataFrame:
        """The study's rows of `evsi.csv`, one for each size."""
        rows = [(self.study.name, n, e.value[0], e.error[0]) for n, e in self.evsi.items()]
        table = pd.DataFrame(rows, columns=["study", "size", "evsi", "evsi_se"])
        price, worth = self.study.spec.cost, self.patients * table["evsi"]
        cost = price.fixed + price.per_patient * table["size"] if price else math.nan
        return table.assign(population_evsi=worth, cost=cost, enbs=worth - cost)

    @property
    def enbs(self) -> pd.DataFrame:
        """The expected net benefit of sampling, `enbs`, and its `enbs_se`, indexed by size.

        It is empty without a population, a cost or enough draws.
        """
        table = self.table.set_index("size").dropna(subset="enbs")
        return table.assign(enbs_se=self.patients * table["evsi_se"])[["enbs", "enbs_se"]]

    @property
    def best(self) -> int | None:
        """The size with the highest expected net benefit of sampling, if that is above 0."""
        enbs = self.enbs["enbs"]
        return int(enbs.idxmax()) if enbs.max() > 0 else None

    def rivals(self, best: int) -> list[int]:
        """Return the other sizes whose net benefit is within two paired errors of `best`'s."""
        enbs, own = self.enbs["enbs"], self.evsi[best].deviations
        margins = {n: 2 * np.linalg.norm(e.deviations - own) for n, e in self.evsi.items()}
        return [
            n for n in margins if n != best and enbs[best] - enbs[n] <= self.patients * margins[n]
        ]


def valued_studies(psa: PsaTables, options: RunOptions) -> Iterator[ValuedStudy]:
    """Simulate and value each of the model's studies, at its threshold."""
    model, research = psa.model, psa.model.scenario.research
    if not (research and research.studies):
        return
    assert model.threshold is not None
    if not psa.values:
        place, remedy = model.origins.place(("research",)), "Add a column for each parameter."
        raise InputError.at(place, "the draws have no parameters to study", remedy)
    regression, threshold = psa._regression, model.threshold
    for study in studies_at(model, regression.sample):
        names, spec = informed(model, study, psa.values), study.spec
        ceiling = Estimate(np.zeros(1), np.zeros((1, 1)))
        ceiling = regression.evppi(names, np.array([threshold])) if names else ceiling
        evsi = dict.fromkeys(sorted(spec.sizes), ceiling)
        if names and not np.isnan(ceiling.value[0]):
            for size, results in simulated(model, study, regression.sample, psa.plan.seed, options):
                evsi[size] = regression.evsi(names, results, threshold)
        yield ValuedStudy(study, names, ceiling, evsi, beneficiaries(model, study.delay))
