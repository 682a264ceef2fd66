"""A life-table hazard, for each patient's own sex."""

from __future__ import annotations

from functools import partial

from microsim.errors import Problem
from microsim.hazards import LifeTable
from microsim.model.checks.data_files import doubtful_life_table, short_life_table
from microsim.model.compile.binder import Binder, MayRead
from microsim.model.ir.expressions import ONE
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.timings.curve import Curve
from microsim.numeric import PROBABILITY, Domain
from microsim.scenario import life_tables
from microsim.scenario.document import KeyPath
from microsim.scenario.schema import Attribute
from microsim.scenario.schema.hazard import LifeTableFile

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
    mortality = life_tables.read_mortality(table, spec, warnings)
    binder.warn((*path, "file"), doubtful_life_table(warnings))
    sex = spec.sex or (_only_sex(binder) if len(mortality) == 1 else None)
    men = life_tables.for_sex(mortality, sex or "male", place)
    women = life_tables.for_sex(mortality, sex or "female", place)
    binder.age(path, youngest=max(men.ages[0], women.ages[0]))
    binder.warn((*path, "file"), short_life_table(min(men.ages[-1], women.ages[-1])))
    male = Quantity(ONE, PROBABILITY, place)
    if men is not women:
        if "male" in binder.scenario.population:
            male = binder.quantity("male", path, _MALE, MayRead.HISTORY)
        else:
            remedy = "Add `male` (1 or 0) to `population`, or give the hazard a `sex`."
            binder.problem(path, "the life table needs the patient's sex", remedy)
    return Curve(partial(LifeTable, men, women), {"male": male}, binder.place(path))


def _only_sex(binder: Binder) -> str | None:
    """The sex of a population that has only one, and so needs only that sex's table."""
    male = binder.scenario.population.get("male")
    if isinstance(male, Attribute):
        male = male.value if male.distribution is None else male.p
    return {1.0: "male", 0.0: "female"}.get(male) if isinstance(male, float) else None
