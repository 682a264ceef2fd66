"""What the readers of a cohort's data share: its keys, its file, its time unit and its rows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from microsim.errors import InputError, Place, Problem, listing
from microsim.model.checks.cohorts import doubtful_range, rows_not_assigned, subgroup_not_in_file
from microsim.model.compile.binder import Binder, MayRead
from microsim.model.compile.patients.population import bind_population
from microsim.model.compile.patients.trackers import bind_trackers
from microsim.model.ir.expressions import EntryTime, Expression, state_of
from microsim.model.ir.traversal import walk
from microsim.numeric import SAME_TIME, Floats
from microsim.scenario import schema
from microsim.tables import Table
from microsim.tables.cells import code
from microsim.tables.rows import is_flag, rows_holding
from microsim.units import conversion, duration

_COMMON_KEYS = {
    *("source", "description", "kind", "strategy", "time_unit"),
    *("until", "cause", "subgroup", "tolerance", "baseline", "mean_count"),
}


@dataclass(frozen=True)
class Reading:
    """One cohort on its way from a scenario's keys to an `ObservedCohort`."""

    binder: Binder
    name: str
    spec: schema.Cohort
    horizon: float
    time_unit: str | None

    @property
    def factor(self) -> float:
        """The number of model time units in one unit of the cohort's times."""
        unit = self.binder.scenario.time_unit
        return conversion(self.time_unit or unit, unit)

    def place(self, *keys: str) -> Place:
        return self.binder.place(("validation", self.name, *keys))

    def error(self, key: str, cause: str, remedy: str) -> InputError:
        return InputError.at(self.place(key), cause, remedy)

    def warn(self, key: str, found: Iterable[Problem]) -> None:
        self.binder.warn(("validation", self.name, key), found)

    def allow(self, what: str, *keys: str) -> None:
        """Refuse the keys that this form of data would ignore."""
        given = set(self.spec.model_dump(exclude_none=True, exclude=_COMMON_KEYS))
        for key in sorted(given - set(keys)):
            raise self.error(key, f"'{key}' does not belong to {what}", "Leave it out.")

    def table(self, key: str, columns: Sequence[str]) -> Table:
        """The table that the key `file` or `at_risk` names."""
        spec = self.spec
        if key != "file":
            spec = spec.model_copy(
                update={"file": getattr(spec, key), "sheet": spec.at_risk_sheet, "range": None}
            )
        return self.binder.files.table(spec, self.place(key), columns)

    def check_range(self, longest: float) -> None:
        """Warn if the data state no unit, and their `longest` time suggests another one."""
        if self.time_unit is None:
            self.warn("file", doubtful_range(longest, self.horizon, self.binder.scenario.time_unit))

    def within(self, times: Floats, end: float, limit: str, key: str) -> Floats:
        """The times, which must be from 0 to `end`. `limit` says in words what that end is."""
        if not np.all((times >= 0) & (times * SAME_TIME <= end)):
            span = duration(end, self.binder.scenario.time_unit)
            cause = f"a time is negative or beyond {limit} ({span})"
            raise self.error(key, cause, "Check the cohort's `time_unit`, or leave that time out.")
        return np.minimum(times, end)

    def selected(self, table: Table) -> Table:
        """The rows that `where` names."""
        for column, values in (self.spec.where or {}).items():
            kept = rows_holding(table, column, values, self.place("where"))
            if not any(map(is_flag, values)):
                unassigned = int(np.sum(table.missing(column) & ~kept))
                self.warn("where", rows_not_assigned(unassigned, column))
            table = table.select(kept)
        return table

    def labels(self) -> dict[str, tuple[str, ...]]:
        """The categories of each attribute that has them, and the states of each process."""
        binder, scenario = self.binder, self.binder.scenario
        # A binder of its own, because the population's faults are reported with each strategy.
        population = Binder(scenario, None, binder.origins, binder.files)
        bind_population(population)
        bind_trackers(population)
        binder.labels.update(population.labels)
        return binder.labels | {name: tuple(p.states) for name, p in scenario.processes.items()}

    def at_start(self, text: str, key: str) -> Expression | None:
        """An expression of the patients as they start. None if it has a fault, which is noted."""
        self.labels()
        binder, known = self.binder, len(self.binder.problems)
        found = binder.expression(text, ("validation", self.name, key), MayRead.HISTORY)
        if len(binder.problems) > known:
            return None
        if not found.reads or found.reads & {entry.key for entry in walk(found, EntryTime)}:
            cause = f"this does not tell patients apart at the start ({text})"
            remedy = "Use attributes of the `population` or starting states, as in age >= 70."
            raise self.error(key, cause, remedy)
        binder.settle(found)
        return found.folded

    def values(self, table: Table, name: str, column: str) -> Floats:
        """A column as the model holds the attribute or the process of this name."""
        values = _values(table, column, self.labels().get(name))
        attribute = self.binder.scenario.population.get(name)
        if isinstance(attribute, schema.Attribute) and attribute.distribution == "bernoulli":
            cause = f"the model's '{name}' is 1 or 0, and this is neither"
            table.refuse(column, ~np.isin(values, (0, 1)), cause, "Recode the column.")
        return values

    def in_subgroup(self, table: Table, subgroup: Expression) -> Table:
        """The rows that meet the condition that the simulated patients must meet."""
        processes = self.binder.scenario.processes
        columns = {state_of(name).key: name for name in processes}
        names = {name: columns.get(name, name) for name in sorted(subgroup.reads)}
        renamed = self.spec.covariates if isinstance(self.spec.covariates, dict) else {}
        columns = {key: renamed.get(name, name) for key, name in names.items()}
        if lacking := [column for column in columns.values() if column not in table]:
            cause = f"the file has no column {listing(lacking)}"
            if len(lacking) < len(columns):
                remedy = "Add it, or give a file of the subgroup alone with none of these columns."
                raise self.error("subgroup", cause, remedy)
            self.warn("subgroup", subgroup_not_in_file(lacking))
            return table
        values = {key: self.values(table, name, columns[key]) for key, name in names.items()}
        with np.errstate(all="ignore"):
            keep = np.abs(subgroup(values)) > 0
        if not keep.any():
            raise self.error("subgroup", "no row of the file is in it", "Check the condition.")
        return table.select(keep)


def _values(table: Table, column: str, labels: Sequence[str] | None) -> Floats:
    """A column as the model holds that variable."""
    if labels is None:
        yes_no = table.holds_yes_no(column)
        return table.events(column).astype(float) if yes_no else table.numbers(column)
    codes = {code(label): number for number, label in enumerate(labels)}
    values = np.array([codes.get(code(cell), np.nan) for cell in table.labels(column)])
    remedy = f"Use the model's names: {listing(labels)}."
    table.refuse(column, np.isnan(values), "the model has no such value", remedy)
    return values
