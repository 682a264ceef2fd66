"""The tables of a run, made when first asked for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps

import pandas as pd

from microsim.analyses.appraisal import tables as appraisal
from microsim.analyses.base_case import (
    group_tables,
    outcome_tables,
    service_tables,
    standard,
)
from microsim.analyses.base_case.families import with_family_columns
from microsim.analyses.frames import kept, relabelled
from microsim.analyses.measures import tables as measure_tables
from microsim.analyses.measures.targets import targets
from microsim.analyses.specification import inputs
from microsim.analyses.validation.tables import validation, validation_summary
from microsim.outcomes import incremental
from microsim.outcomes.decision import Decision
from microsim.outcomes.patient_tables import stay_table
from microsim.runs.run import Run, decide

TABLES = (
    *("summary", "incremental", "comparisons", "survival", "occupancy", "event_counts"),
    *("by_state", "costs", "costs_by_category", "validation", "validation_summary"),
    *("replications", "convergence", "inputs", "standard"),
)
_SHAPED_BY_NAMES = ("incremental", "standard", "subgroup_incremental", "inputs")
"""The tables that must be made again when strategies are renamed. Equal strategies go in order of
name, and the inputs name strategies within their text."""


def _once(make: Callable[[RunTables], pd.DataFrame]) -> Callable[[RunTables], pd.DataFrame]:
    """Wrap a table's method, so that the table is made once and a copy is returned each time."""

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

    def _take_tables(self, twin: RunTables) -> None:
        """Reuse the tables of `twin`, which is the same run with other names for its strategies."""
        names = dict(zip(twin.model.strategies, self.model.strategies, strict=True))
        for name, table in twin._made.items():
            if name not in _SHAPED_BY_NAMES:
                self._made[name] = relabelled(table, names)

    @cached_property
    def _decision(self) -> Decision:
        return decide(self.model, self.plan, self.tally)

    @property
    @_once
    def summary(self) -> pd.DataFrame:
        """A row for each strategy: `life_years`, `qalys`, `cost`, `nmb` and the number of
        `patients` simulated. `nmb` is net monetary benefit, which is empty without a threshold.

        Each parameter that a family of strategies varies has a column `parameter.NAME`.
        """
        return with_family_columns(self.model, outcome_tables.summary(self.model, self.tally))

    @property
    @_once
    def incremental(self) -> pd.DataFrame:
        """The fully incremental analysis: a row for each compared strategy, in order of cost.

        `status` is `frontier`, `dominated` or `extendedly_dominated`. The `incremental_*` columns
        are against the `comparator`, which is the last strategy before it on the frontier. `icer`
        is the incremental cost-effectiveness ratio, for strategies on the frontier. `in_doubt`
        marks a status or ICER that Monte Carlo error, or an event too rare to have been simulated,
        could change. A family's parameters follow, as in `summary`.
        """
        return with_family_columns(self.model, self._decision.table())

    @property
    @_once
    def standard(self) -> pd.DataFrame:
        """The table of a submission: a row for each compared strategy, in order of cost, with its
        `cost`, `life_years` and `qalys`, the increments in those, and the `icer`. They are as in
        `summary` and `incremental`."""
        return standard.standard(self.model.effect, self.summary, self.incremental)

    @property
    def discounting(self) -> pd.DataFrame:
        """A row for each strategy with everything `discounted`, even life-years, and a row with
        nothing discounted. The increments are against the first compared strategy.

        The patients are simulated again when it is first read, so only `report` writes it.
        """
        return self._discounting(jobs=1)

    def _discounting(self, jobs: int | None) -> pd.DataFrame:
        """Return `discounting`, simulated on so many workers if it has not been made yet."""
        return kept(self, "discounting", lambda: standard.discounting(self, jobs))

    @property
    @_once
    def comparisons(self) -> pd.DataFrame:
        """A row for each pair of compared strategies: `incremental_life_years`,
        `incremental_qalys`, `incremental_cost` and `incremental_nmb` against the `comparator`, and
        the `icer`, which is empty if one of the two dominates."""
        return incremental.comparisons(self.model, self.tally.totals)

    @property
    @_once
    def survival(self) -> pd.DataFrame:
        """A row for each strategy and `time`: overall `survival`, with its 95% Monte Carlo limits
        `lower` and `upper`."""
        return outcome_tables.survival(self.model, self.tally)

    @property
    @_once
    def occupancy(self) -> pd.DataFrame:
        """A row for each strategy, `time`, `process` and `state`: the `proportion` of patients who
        are in the state. The state `(dead)` is death in another process."""
        return outcome_tables.occupancy(self.model, self.tally)

    @property
    @_once
    def event_counts(self) -> pd.DataFrame:
        """A row for each strategy, `process` and transition (`from` and `to`).

        `events` is how often it happened among all the simulated patients, and `per_patient` is the
        mean number for one patient. `per_patient_se` is the Monte Carlo standard error of that
        mean. `lower` and `upper` are its 95% limits, which unlike that error hold for rare events.
        An event within a state has its name in brackets under `to`. The moves within a partitioned
        process estimate nothing: its curves do not say who moves, so nearly everyone is taken
        through every state.
        """
        return outcome_tables.event_counts(self.model, self.tally)

    @property
    @_once
    def by_state(self) -> pd.DataFrame:
        """A row for each strategy, `process` and `state`: the `life_years`, `qalys` and `cost` that
        accrue there. Life-years and QALYs sum to the total within each process. Costs sum to it
        across all processes."""
        return outcome_tables.by_state(self.model, self.tally)

    @property
    @_once
    def costs(self) -> pd.DataFrame:
        """A row for each strategy, `process`, `state` and `category`: the `cost`."""
        return outcome_tables.costs(self.model, self.tally)

    @property
    @_once
    def costs_by_category(self) -> pd.DataFrame:
        """A row for each strategy and `category`: the `cost`."""
        return outcome_tables.costs_by_category(self.model, self.tally)

    @property
    @_once
    def validation(self) -> pd.DataFrame:
        """A row for each of the scenario's observed cohorts and each time, as in
        `Validation.table`."""
        return validation(self.model, self.tally)

    @property
    @_once
    def validation_summary(self) -> pd.DataFrame:
        """A row for each of the scenario's observed cohorts, as in `Validation.summary`."""
        return validation_summary(self.model, self.tally)

    @property
    @_once
    def replications(self) -> pd.DataFrame:
        """A row for each strategy and `replication`: its mean `life_years`, `qalys` and `cost`."""
        return outcome_tables.replications(self.model, self.tally)

    @property
    @_once
    def convergence(self) -> pd.DataFrame:
        """A row for each strategy and number of `patients`: the mean `life_years`, `qalys` and
        `cost` of the first so many."""
        return outcome_tables.convergence(self.model, self.tally)

    @property
    @_once
    def resources(self) -> pd.DataFrame:
        """A row for each strategy and shared `resource`, with means for one replication. They are
        of the patients who join the queue within the reported period.

        - `joined` counts them. `served`, `died`, `moved_on` and `still_waiting` say how their waits
          ended.
        - `mean_wait`, `median_wait` and `wait_90` (the 90th percentile) are the waits of those who
          were served.
        - `mean_queue` is the number waiting, averaged over time.
        - `use` is the share of the capacity or supply that was taken up. `mean_in_use`, `supplied`
          and `lost` are the counts behind it.
        """
        return service_tables.resources(self.model, self.tally)

    @property
    @_once
    def queues(self) -> pd.DataFrame:
        """A row for each strategy, `resource` and calendar `time`: the mean number `waiting`."""
        return service_tables.queues(self.model, self.tally)

    @property
    @_once
    def budget(self) -> pd.DataFrame:
        """For an open population, a row for each strategy, calendar `year`, `measure` and `item`:
        the undiscounted `total` for everyone present.

        The measures are `new_patients`, `patients_at_end`, `patient_years`, `deaths`, `events`,
        `qalys` and `cost`. `item` is a transition or a cost category, and is empty for the whole.
        `share_of_year` is under 1 where the period ends within its last year.
        """
        return service_tables.budget(self.model, self.tally)

    @property
    @_once
    def budget_impact(self) -> pd.DataFrame:
        """For an open population, a row for each strategy and calendar `year`: the undiscounted
        `added_cost` over the `comparator`, which is the first compared strategy.
        `share_of_year` is as in `budget`."""
        return service_tables.budget_impact(self.model, self.tally)

    @property
    @_once
    def outcomes(self) -> pd.DataFrame:
        """A row for each strategy and each `outcome` that the scenario defines: its `value`."""
        return group_tables.outcomes(self.model, self.tally)

    @property
    @_once
    def outcome_comparisons(self) -> pd.DataFrame:
        """A row for each pair of compared strategies and each `outcome`: the `incremental_value`
        against the `comparator`."""
        return group_tables.outcome_comparisons(self.model, self.tally)

    @property
    @_once
    def subgroups(self) -> pd.DataFrame:
        """The rows of `summary` for each `subgroup`, with its `share` of all patients."""
        return group_tables.subgroups(self.model, self.tally, self.plan.exact)

    @property
    @_once
    def subgroup_incremental(self) -> pd.DataFrame:
        """The rows of `incremental` for each `subgroup`."""
        return group_tables.subgroup_incremental(self._subgroup_decisions)

    @property
    @_once
    def subgroup_outcomes(self) -> pd.DataFrame:
        """The rows of `outcomes` for each `subgroup`."""
        return group_tables.subgroup_outcomes(self.model, self.tally)

    @property
    @_once
    def measures(self) -> pd.DataFrame:
        """A row for each strategy, `measure` and band (`from` and `to`, which are equal for an
        instant): its `value`, which is empty where nobody is counted. The error is the delta
        method's for a ratio, and is too small where a band has only a few events."""
        return measure_tables.measures(self.model, self.tally.measures)

    @property
    @_once
    def targets(self) -> pd.DataFrame:
        """A row for each observed figure of a measure, as in `Validation.targets`."""
        return targets(self.model, self.tally.measures, self.tally.target_draws)

    @property
    @_once
    def by_year(self) -> pd.DataFrame:
        """With `start_year` or `population_size`, a row for each strategy and `year` of a closed
        population. It is for `population_size` people at the start, or else for one.

        `alive` counts those who are alive and still followed at the year's end. `deaths`,
        `life_years`, `qalys` and `cost` are the year's undiscounted totals. `discounted_qalys` and
        `discounted_cost` are discounted to time 0. Without `start_year`, the first year is 1.
        `share_of_year` is under 1 where the horizon cuts the last year short.
        """
        return measure_tables.by_year(self.model, self.tally.by_year)

    @property
    def curve_limits(self) -> pd.DataFrame:
        """A row for each period (`start` to `end`) in which a stated curve is overruled.

        `limit` is `capped` where a partitioned curve crosses a later one, or `floor` where
        `at_least` applies. `patients` is the share of patients affected, among 2,000.
        """
        return appraisal.limits_table(self)

    @property
    def hazards(self) -> pd.DataFrame:
        """With `appraisal`, a row for each strategy and period (`start` to `end`): the `hazard` of
        death a year, its `hazard_ratio` to the first compared strategy's, and the `general`
        population's hazard if `mortality` is given."""
        return appraisal.hazards_table(self, self.survival)

    @property
    def gains(self) -> pd.DataFrame:
        """With `appraisal.follow_up`, a row for each strategy and `measure`: the `total` gain over
        the first compared strategy.

        It is split into `observed`, which is the model's gain before the end of follow-up, and
        `extrapolated`, with `share_extrapolated`.
        """
        return appraisal.gains_table(self)

    @property
    def shortfall(self) -> pd.DataFrame:
        """With `appraisal.mortality` and `utility`, a row for each strategy: the `absolute` and
        `proportional` QALY shortfall, and the severity `weight` that it earns.

        The shortfall is against `general_qalys`, those of people of the same age and sex. Both are
        discounted and stop at the horizon, when the share `general_alive` is still alive.
        """
        return appraisal.shortfall_table(self, self.summary)

    @property
    def _appraisal(self) -> dict[str, pd.DataFrame]:
        """The tables of an appraisal that apply to this model, by name."""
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
        names += (name for name in ("measures", "targets", "by_year") if len(getattr(self, name)))
        return {name: getattr(self, name) for name in names} | self._appraisal

    @property
    @_once
    def inputs(self) -> pd.DataFrame:
        """A row for each `input` of the scenario: its `section`, `value`, `description` and
        `source`. `basis` is `sourced`, `assumption`, `unsourced`, or `derived` if it only names
        other inputs. If any is from a `parameter_table`, `cell` says where it stands."""
        return inputs.inputs(self.model)

    @property
    def events(self) -> pd.DataFrame:
        """A row for each event of every patient: `strategy`, `replication`, `patient`, `time`,
        `process`, `from` and `to`. The patients are simulated again each time that it is read."""
        return pd.concat([events for events, _ in self.replay()], ignore_index=True)

    @property
    def patients(self) -> pd.DataFrame:
        """A row for each patient under each strategy, simulated again each time that it is read.

        It has `death_time` (empty for a survivor), `life_years`, `qalys` and `cost`, and any
        `arrival` time. `attribute.*` and `start.*` are the attributes and starting states,
        `tracker.*` the trackers at the end, and `outcome.*` the scenario's outcomes.
        """
        return pd.concat([patients for _, patients in self.replay()], ignore_index=True)

    @property
    def stays(self) -> pd.DataFrame:
        """A row for each stay in a living state, simulated again each time that it is read:
        `strategy`, `patient`, `process`, `from`, `to`, `start` and `stop`.

        `to` is empty, and `event` is 0, where the horizon cut the stay short. A death in another
        process is `(dead)`. Patients are numbered on through the replications, so a number is
        one patient in every strategy of a closed cohort. Then come the `time_unit`, the attributes,
        and the trackers as they were when the stay began. `fit_transitions` reads it as it is, and
        so do lifelines' models with `start`, `stop` and `event`.
        """
        numbered, tables = Counter[str](), []
        for arm, history, patients in self._histories():
            tables.append(
                stay_table(arm, history, numbered[arm.name], self.model.scenario.time_unit)
            )
            numbered[arm.name] += len(patients)
        return pd.concat(tables, ignore_index=True)
