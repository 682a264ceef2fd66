"""The tables of an appraisal. Those that need more simulation are worked out once a run."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from microsim.analyses.appraisal.hazards import hazards
from microsim.analyses.appraisal.limits import PATIENTS, curve_limits, has_limits
from microsim.analyses.frames import kept
from microsim.analyses.reference import against_reference, reference
from microsim.engines.block import Block
from microsim.errors import InputError
from microsim.model import Model
from microsim.model.compile.appraisal import general_death
from microsim.model.compile.binder import Binder
from microsim.numeric import POSITIVE
from microsim.outcomes import incremental
from microsim.runs.plan import MANY_RUNS, plan_run
from microsim.runs.run import Run
from microsim.runs.runner import Runner
from microsim.runs.tally import Tally, execute
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

_MOST_PATIENTS = 200_000
"""The further runs that these tables need have at most this many patients in a strategy."""
_GENERAL = "(general population)"


def table_names(model: Model) -> list[str]:
    """Return the names of the appraisal's tables that apply to this model."""
    spec = model.scenario.appraisal
    applies = {
        "curve_limits": has_limits(model),
        "hazards": spec and model.horizon,
        "gains": follow_up(model) and len(model.compared) > 1,
        "shortfall": spec and spec.utility is not None,
    }
    return [name for name, holds in applies.items() if holds]


def follow_up(model: Model) -> float | None:
    """Return the time at which the trial's follow-up ends, in the scenario's unit.

    In a cycle model it is moved to the nearest boundary. It is None if it is not stated, or is not
    before 98% of the horizon.
    """
    if (spec := model.scenario.appraisal) is None or spec.follow_up is None:
        return None
    binder = Binder(
        model.scenario, None, model.origins, model.files, replace(model.variant, slots={})
    )
    time = binder.fixed(spec.follow_up, ("appraisal", "follow_up"), POSITIVE)
    if cycle := model.common.cycle:
        time = max(1, round(time / cycle.length)) * cycle.length
    return time if time < 0.98 * model.horizon else None


def limits_table(run: Run) -> pd.DataFrame:
    return kept(run, "curve_limits", lambda: curve_limits(run.model, run.plan))


def hazards_table(run: Run, survival: pd.DataFrame) -> pd.DataFrame:
    patients = 1e12 if run.plan.exact else run.plan.total
    return kept(
        run,
        "hazards",
        lambda: hazards(
            run.model, run.plan.seed, survival, patients, _general_population(run.model)
        ),
    )


def gains_table(run: Run) -> pd.DataFrame:
    """Return each strategy's gain over the first, split at the end of follow-up.

    The observed gain is that of a run whose horizon is there. It is NaN if the model cannot be
    stopped then, as under a cycle's weights or if some patient reaches the horizon's age sooner.
    """
    return kept(run, "gains", lambda: _gains(run))


def shortfall_table(run: Run, summary: pd.DataFrame) -> pd.DataFrame:
    """Return the QALYs that patients lose under each strategy, against people of their age and sex.

    Both sides are discounted as the scenario's QALYs are, and stop at its horizon. `general_alive`
    is the share of the general population who are left then.
    """
    return kept(run, "shortfall", lambda: _shortfall(run, summary))


def _gains(run: Run) -> pd.DataFrame:
    model, end, early = run.model, follow_up(run.model), None
    pairs = against_reference(model)
    if end and (short := _stopped_at(model, end, run.plan.seed)):
        early = incremental.increments(short, _simulate(run, short, run.plan.exact).totals, pairs)
    whole, tables = incremental.increments(model, run.tally.totals, pairs), []
    for measure in ("life_years", model.effect.column):
        column = f"incremental_{measure}"
        table = whole[["strategy", "comparator"]].assign(measure=measure)
        for name, source in (("total", whole), ("observed", early)):
            for suffix in ("", "_se"):
                table[name + suffix] = np.nan if source is None else source[column + suffix]
        tables.append(table.assign(extrapolated=table["total"] - table["observed"]))
    table = pd.concat(tables, ignore_index=True)
    share = table["extrapolated"] / table["total"]
    return table.assign(share_extrapolated=share.where(share.between(0, 1)))


def _stopped_at(model: Model, end: float, seed: int) -> Model | None:
    """Return the model with its horizon at `end`, or None if it cannot be stopped there."""
    arm = model.arms[0]
    if arm.end_age is not None:
        oldest = Block(seed, PATIENTS, 1, range(PATIENTS)).draw(arm).values["age"].max()
        if oldest + end / arm.per_year > arm.end_age:
            return None
    try:
        return model.changed(_edited(model, horizon=end))
    except InputError:
        return None


def _shortfall(run: Run, summary: pd.DataFrame) -> pd.DataFrame:
    table, spec = summary[["strategy", "qalys", "qalys_se"]], run.model.scenario.appraisal
    if spec is None or spec.utility is None or (general := _general_population(run.model)) is None:
        return table.iloc[:0]
    tally = _simulate(run, general, exact=run.plan.exact and bool(general.common.cycle))
    usual = incremental.means(general, tally.totals).iloc[0]
    table = table.assign(general_qalys=usual["qalys"], general_qalys_se=usual["qalys_se"])
    table["absolute"] = usual["qalys"] - table["qalys"]
    table["proportional"] = table["absolute"] / usual["qalys"]
    earned = [
        severity_weight(spec, *pair) for pair in table[["absolute", "proportional"]].to_numpy()
    ]
    return table.assign(weight=earned, general_alive=tally.arms[0].sums["survival"].estimate[0][-1])


def severity_weight(spec: schema.Appraisal, absolute: float, proportional: float) -> float:
    """Return the highest weight whose absolute or proportional cut-off is reached, or else 1."""
    reached = (
        band.weight
        for band in spec.severity
        if (band.absolute is not None and absolute >= band.absolute)
        or (band.proportional is not None and proportional >= band.proportional)
    )
    return max(reached, default=1.0)


def _general_population(model: Model) -> Model | None:
    """Return a model of the reference strategy's patients without their disease.

    They have the appraisal's mortality and utility. Returns None if it states no mortality.
    """
    scenario, spec = model.scenario, model.scenario.appraisal
    if spec is None or spec.mortality is None:
        return None
    alive = schema.State(utility=spec.utility, transitions=[general_death(spec.mortality)])
    states = {"alive": alive, "dead": schema.State(death=True)}
    own = ("processes", "general_population", "states", "alive")
    stated: dict[KeyPath, KeyPath] = {
        (*own, "transitions", 0, "hazard"): ("appraisal", "mortality")
    }
    origins = model.origins.with_copies({**stated, (*own, "utility"): ("appraisal", "utility")})
    # Parameters may name the disease's states, so its processes stay, with nobody moving.
    still = {
        name: schema.Process(
            start=next(iter(p.states)), states=dict.fromkeys(p.states, schema.State())
        )
        for name, p in scenario.processes.items()
    }
    changed = _edited(
        model,
        processes={own[1]: schema.Process(start="alive", states=states)} | still,
        strategies={_GENERAL: schema.Strategy(set=scenario.strategies[reference(model)].set)},
        outcomes={},
        cycle=scenario.own_cycle,
        **dict.fromkeys(("compare", "effect", "on_death")),
    )
    # A scenario's own cycles stay, so that both sides of the shortfall are counted in one way.
    length = scenario.own_cycle and model.variant.cycle_length
    variant: dict[str, Any] = {"cycle_length": length, "user_processes": {}, "strategies": None}
    return replace(model, origins=origins).changed(changed, **variant)


def _edited(model: Model, **keys: Any) -> schema.Scenario:
    """Return the scenario with these keys changed, less the parts that no further run uses."""
    unused: dict[str, Any] = {"validation": {}, "subgroups": {}, "visits": None, "appraisal": None}
    return model.scenario.model_copy(update=unused | {"measures": {}} | keys)


def _simulate(run: Run, model: Model, exact: bool) -> Tally:
    """Run another model with the run's seed and size, on the run's own engine if `exact`.

    If the run had no patients, or more than `_MOST_PATIENTS`, that many are simulated.
    """
    plan = run.plan
    patients, replications = plan.patients, plan.replications
    if plan.exact or plan.total > _MOST_PATIENTS:
        patients, replications = _MOST_PATIENTS // 10, 10
    size = {"patients": patients, "replications": replications}
    settings = model.scenario.run.model_copy(update=size | {"seed": plan.seed})
    engine = plan.engine if exact else None
    return execute(model, plan_run(model, settings, engine, repeats=MANY_RUNS), Runner(1))
