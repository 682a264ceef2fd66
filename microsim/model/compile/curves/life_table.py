"""A life-table hazard, for each patient's own sex."""

from __future__ import annotations

from functools import partial

from microsim.errors import Problem
from microsim.hazards import LifeTable
from microsim.hazards.piecewise import CohortMortality, Generations
from microsim.model.checks.data_files import doubtful_life_table, short_life_table
from microsim.model.compile.binder import Binder, MayRead
from microsim.model.compile.names import NO_CALENDAR, calendar_start
from microsim.model.ir.expressions import ONE
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.timings.curve import Curve
from microsim.numeric import FINITE, PROBABILITY, Domain, Numeric
from microsim.scenario import life_tables
from microsim.scenario.document import KeyPath
from microsim.scenario.life_table_layout import by_year
from microsim.scenario.schema import Attribute
from microsim.scenario.schema.hazard import LifeTableFile
from microsim.tables import Table

CALENDAR = "calendar"
_MALE = Domain("1 or 0, as the attribute `male` must be", 0.0, 1.0)


def bind_life_table(
    binder: Binder, spec: LifeTableFile, given: set[str], path: KeyPath
) -> Curve | None:
    """The hazard of death from a life table. None if its keys are wrong, which is noted."""
    optional = LifeTableFile.model_fields.keys() - {"file"}
    if not binder.keys_fit(given, {"file"}, optional, path, "a life table"):
        return None
    place = binder.place((*path, "file"))
    table = binder.files.table(spec, place, life_tables.COLUMNS).aside()  # Its columns get renamed.
    warnings: list[Problem] = []
    periods, start = {0: table}, calendar_start(binder.scenario)
    if spec.year == CALENDAR:
        if start is None:
            binder.problem((*path, "year"), *NO_CALENDAR)
            return None
        periods = _from_start(binder, by_year(table), (*path, "year"))
        spec = spec.model_copy(update={"year": None})
    men, women = {}, {}
    for year, part in periods.items():
        mortality = life_tables.read_mortality(part, spec, warnings)
        sex = spec.sex or (_only_sex(binder) if len(mortality) == 1 else None)
        men[year] = life_tables.for_sex(mortality, sex or "male", place)
        women[year] = life_tables.for_sex(mortality, sex or "female", place)
    every = [*men.values(), *women.values()]
    binder.warn((*path, "file"), doubtful_life_table(warnings))
    age = binder.age(path, youngest=max(own.ages[0] for own in every))
    binder.warn((*path, "file"), short_life_table(min(own.ages[-1] for own in every)))
    male = Quantity(ONE, PROBABILITY, place)
    if any(men[year] is not women[year] for year in periods):
        if "male" in binder.scenario.population:
            male = binder.quantity("male", path, _MALE, MayRead.HISTORY)
        else:
            remedy = "Add `male` (1 or 0) to `population`, or give the hazard a `sex`."
            binder.problem(path, "the life table needs the patient's sex", remedy)
    if start is None or 0 in periods:
        return Curve(partial(LifeTable, men[0], women[0]), {"male": male}, binder.place(path))
    make = partial(_by_birth, Generations.of(men), Generations.of(women))
    born = Quantity(start - age, FINITE, place)
    return Curve(make, {"male": male, "born": born}, binder.place(path))


def _by_birth(men: Generations, women: Generations, male: Numeric, born: Numeric) -> LifeTable:
    return LifeTable(CohortMortality(men, born), CohortMortality(women, born), male)


def _from_start(binder: Binder, periods: dict[int, Table], path: KeyPath) -> dict[int, Table]:
    """The periods through which patients can live. A table that begins too late is noted."""
    start = binder.scenario.start_year or 0
    if start < min(periods):
        cause = f"the life table begins in {min(periods)}, after the `start_year`"
        binder.problem(path, cause, "Add the earlier years to it.")
    if binder.scenario.arrivals:  # Some may arrive earlier, in the warm-up.
        return periods
    first = max((year for year in periods if year <= start), default=0)
    return {year: part for year, part in periods.items() if year >= first}


def _only_sex(binder: Binder) -> str | None:
    """The sex of a population that has only one, and so needs only that sex's table."""
    male = binder.scenario.population.get("male")
    if isinstance(male, Attribute):
        male = male.value if male.distribution is None else male.p
    return {1.0: "male", 0.0: "female"}.get(male) if isinstance(male, float) else None
