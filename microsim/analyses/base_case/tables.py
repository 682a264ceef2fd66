"""The tables of a run, made when first asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps

import pandas as pd

from microsim.analyses.appraisal import tables as appraisal
from microsim.analyses.base_case import group_tables, inputs, outcome_tables, service_tables
from microsim.analyses.validation.tables import validation, validation_summary
from microsim.outcomes import incremental
from microsim.outcomes.decision import Decision
from microsim.runs.run import Run, decide

TABLES = (
    *("summary", "incremental", "comparisons", "survival", "occupancy", "event_counts"),
    *("by_state", "costs", "costs_by_category", "validation", "validation_summary"),
    *("replications", "convergence", "inputs"),
)


def _once(make: Callable[[RunTables], pd.DataFrame]) -> Callable[[RunTables], pd.DataFrame]:
    @wraps(make)
    def copy(run: RunTables) -> pd.DataFrame:
        if make.__name__ not in run._made:
            run._made[make.__name__] = make(run)
        return run._made[make.__name__].copy()

    return copy


@dataclass(frozen=True, eq=False)
class RunTables(Run):
    """The tables of a run. Each is handed out as a copy, so changing one changes nothing else."""

    @cached_property
    def _made(self) -> dict[str, pd.DataFrame]:
        return {}

    @cached_property
    def _decision(self) -> Decision:
        return decide(self.model, self.plan, self.tally)

    @property
    @_once
    def summary(self) -> pd.DataFrame:
        return outcome_tables.summary(self.model, self.tally)

    @property
    @_once
    def incremental(self) -> pd.DataFrame:
        return self._decision.table()

    @property
    @_once
    def comparisons(self) -> pd.DataFrame:
        return incremental.comparisons(self.model, self.tally.totals)

    @property
    @_once
    def survival(self) -> pd.DataFrame:
        return outcome_tables.survival(self.model, self.tally)

    @property
    @_once
    def occupancy(self) -> pd.DataFrame:
        return outcome_tables.occupancy(self.model, self.tally)

    @property
    @_once
    def event_counts(self) -> pd.DataFrame:
        return outcome_tables.event_counts(self.model, self.tally)

    @property
    @_once
    def by_state(self) -> pd.DataFrame:
        return outcome_tables.by_state(self.model, self.tally)

    @property
    @_once
    def costs(self) -> pd.DataFrame:
        return outcome_tables.costs(self.model, self.tally)

    @property
    @_once
    def costs_by_category(self) -> pd.DataFrame:
        return outcome_tables.costs_by_category(self.model, self.tally)

    @property
    @_once
    def validation(self) -> pd.DataFrame:
        return validation(self.model, self.tally)

    @property
    @_once
    def validation_summary(self) -> pd.DataFrame:
        return validation_summary(self.model, self.tally)

    @property
    @_once
    def replications(self) -> pd.DataFrame:
        return outcome_tables.replications(self.model, self.tally)

    @property
    @_once
    def convergence(self) -> pd.DataFrame:
        return outcome_tables.convergence(self.model, self.tally)

    @property
    @_once
    def resources(self) -> pd.DataFrame:
        return service_tables.resources(self.model, self.tally)

    @property
    @_once
    def queues(self) -> pd.DataFrame:
        return service_tables.queues(self.model, self.tally)

    @property
    @_once
    def budget(self) -> pd.DataFrame:
        return service_tables.budget(self.model, self.tally)

    @property
    @_once
    def budget_impact(self) -> pd.DataFrame:
        return service_tables.budget_impact(self.model, self.tally)

    @property
    @_once
    def outcomes(self) -> pd.DataFrame:
        return group_tables.outcomes(self.model, self.tally)

    @property
    @_once
    def outcome_comparisons(self) -> pd.DataFrame:
        return group_tables.outcome_comparisons(self.model, self.tally)

    @property
    @_once
    def subgroups(self) -> pd.DataFrame:
        return group_tables.subgroups(self.model, self.tally, self.plan.exact)

    @property
    @_once
    def subgroup_incremental(self) -> pd.DataFrame:
        return group_tables.subgroup_incremental(self._subgroup_decisions)

    @property
    @_once
    def subgroup_outcomes(self) -> pd.DataFrame:
        return group_tables.subgroup_outcomes(self.model, self.tally)

    @property
    def curve_limits(self) -> pd.DataFrame:
        return appraisal.limits_table(self)

    @property
    def hazards(self) -> pd.DataFrame:
        return appraisal.hazards_table(self, self.survival)

    @property
    def gains(self) -> pd.DataFrame:
        return appraisal.gains_table(self)

    @property
    def shortfall(self) -> pd.DataFrame:
        return appraisal.shortfall_table(self, self.summary)

    @property
    def _appraisal(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in appraisal.table_names(self.model)}

    @cached_property
    def _subgroup_decisions(self) -> dict[str, Decision]:
        return group_tables.decisions(self.model, self.tally, self.plan.exact)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that applies to this model, by the name of its file."""
        scenario = self.model.scenario
        names = [*TABLES, *(("resources", "queues") if scenario.resources else ())]
        names += ("budget", "budget_impact") if scenario.arrivals else ()
        names += ("outcomes", "outcome_comparisons") if scenario.outcomes else ()
        names += ("subgroups", "subgroup_incremental") if scenario.subgroups else ()
        names += ("subgroup_outcomes",) if scenario.subgroups and scenario.outcomes else ()
        return {name: getattr(self, name) for name in names} | self._appraisal

    @property
    @_once
    def inputs(self) -> pd.DataFrame:
        return inputs.inputs(self.model)

    @property
    def events(self) -> pd.DataFrame:
        """Every event of the run, in memory."""
        return pd.concat([events for events, _ in self.replay()], ignore_index=True)

    @property
    def patients(self) -> pd.DataFrame:
        """Every patient of the run, in memory."""
        return pd.concat([patients for _, patients in self.replay()], ignore_index=True)
