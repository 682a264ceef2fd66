"""A checked scenario, ready to run."""

from __future__ import annotations

import inspect
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from microsim.display import Displayed
from microsim.errors import InputError, Place, Problem, listing, set_aside, suggest
from microsim.model.arm import Arm, UserProcess
from microsim.model.compile.arm import bind_arm
from microsim.model.compile.binder import Binder
from microsim.model.compile.check_names import check_names
from microsim.model.compile.checks import check_arms, check_parameters_read
from microsim.model.compile.cohorts.bind import bind_cohorts
from microsim.model.compile.limits import check_size
from microsim.model.compile.shorthand.families import write_out_families
from microsim.model.compile.shorthand.tree import write_out_tree
from microsim.model.compile.stays.bare_clocks import check_bare_clocks
from microsim.model.compile.stays.periods import check_periods, cost_summary
from microsim.model.compile.uncertainty import bind_uncertainty
from microsim.model.compile.visits import check_visits
from microsim.model.effect import Effect
from microsim.model.observed import ObservedCohort
from microsim.model.sampling import INDEPENDENT, SOBOL, for_sobol
from microsim.model.uncertainty import Uncertain
from microsim.model.variant import Variant
from microsim.numeric import NON_NEGATIVE, POSITIVE
from microsim.scenario import schema
from microsim.scenario.document import Origins
from microsim.scenario.files import Files
from microsim.scenario.threshold import STALE_THRESHOLD
from microsim.units import duration


@dataclass(frozen=True, eq=False)
class Model(Displayed):
    """A checked scenario, ready to run. `load`, `build` and `check` return one.

    It cannot be changed: the `with_*` methods return changed copies. It holds the contents of its
    data files. It can be pickled for workers that run the same version of microsim, but to store a
    model, keep its scenario file.
    """

    scenario: schema.Scenario = field(repr=False)
    """The scenario as typed objects, with any `extends`, families of strategies and decision tree
    written out."""
    arms: tuple[Arm, ...] = field(repr=False)
    """Internal: each strategy, compiled."""
    cohorts: tuple[ObservedCohort, ...] = field(repr=False)
    """Internal: the observed cohorts, as read."""
    threshold: float | None
    """The willingness to pay for a QALY, or for a unit of the scenario's `effect`. None if none is
    given."""
    warnings: tuple[Problem, ...] = field(repr=False)
    """What is legal but seldom meant. Each warning has a `place`, a `cause` and a `remedy`."""
    uncertainty: tuple[Uncertain, ...] = field(repr=False)
    """Internal: the distributions that `psa` draws from."""
    unread: tuple[str, ...] = field(repr=False)
    """Internal: the parameters whose own value reaches no strategy."""
    variant: Variant = field(repr=False)
    """Internal: how it differs from its scenario."""
    origins: Origins = field(repr=False)
    """Internal: the file and line of each key."""
    files: Files = field(repr=False)
    """Internal: the files that were read."""
    acknowledged: tuple[Problem, ...] = field(default=(), repr=False)
    """The warnings that the scenario says are meant, each with its reason as the remedy."""

    @property
    def name(self) -> str:
        """The scenario's name."""
        return self.scenario.name

    @property
    def horizon(self) -> float:
        """The longest time for which a patient is followed, in the scenario's time unit."""
        return self.arms[0].horizon

    @property
    def strategies(self) -> tuple[str, ...]:
        """The names of the strategies, with each member of a family."""
        return tuple(arm.name for arm in self.arms)

    @property
    def compared(self) -> tuple[str, ...]:
        """The strategies that enter the incremental analysis. The first is the reference."""
        return self.strategies if self.scenario.compare is None else tuple(self.scenario.compare)

    @property
    def sampling(self) -> str:
        """How its random numbers are drawn: `"random"` or `"sobol"`."""
        return self.variant.sampling or self.scenario.run.sampling

    @property
    def stratified(self) -> bool:
        """Internal: whether its patients take Sobol points.

        Those who interact never do: evenly spread demand would shorten their queues.
        """
        return self.sampling == SOBOL and not self.arms[0].interacts

    def with_sampling(self, sampling: str) -> Model:
        """The same model with `"random"` or `"sobol"` sampling."""
        if sampling not in (INDEPENDENT, SOBOL):
            cause, remedy = (
                f"unknown sampling '{sampling}'",
                suggest(sampling, [INDEPENDENT, SOBOL]),
            )
            raise InputError.at(Place(item="sampling"), cause, remedy)
        return self if sampling == self.sampling else self.changed(sampling=sampling)

    @property
    def effect(self) -> Effect:
        """Internal: the measure of health in ICERs."""
        return Effect.of(self.scenario)

    def arm(self, strategy: str) -> Arm:
        """Internal: one strategy, compiled."""
        if strategy not in self.strategies:
            cause = f"unknown strategy '{strategy}'"
            raise InputError.at(Place(), cause, suggest(strategy, self.strategies))
        return self.arms[self.strategies.index(strategy)]

    @property
    def overrides(self) -> dict[str, float | str]:
        """The values that `with_parameters` has given to parameters, by name."""
        return self.variant.overrides

    def with_parameters(self, values: Mapping[str, float | str]) -> Model:
        """The same model with other values for some parameters, such as `{"price": 2000}`.

        They are then fixed, and not drawn by `psa`. A strategy's own `set` still overrides them.
        """
        if not values:
            return self
        parameters, lines, problems = dict(self.scenario.parameters), dict(self.origins.lines), []
        for name, value in values.items():
            if name not in parameters:
                place, cause = Place(item=f"setting {name}"), f"unknown parameter '{name}'"
                problems.append(Problem(place, cause, suggest(name, parameters)))
            parameters[name] = _in_place_of(
                parameters.get(name), schema.Parameter(value=value, source="set for this run")
            )
            lines["parameters", name] = (f"setting {name}={value}", 0)
        if problems:
            raise InputError(*problems)
        variant = replace(self.variant, overrides=self.overrides | dict(values))
        scenario = self.scenario.model_copy(update={"parameters": parameters})
        return bind(scenario, Origins(lines), self.files, variant)

    def with_inputs(self, name: str) -> Model:
        """The same model with one of its `input_sets` in place of those parameters."""
        sets, lines = self.scenario.input_sets, dict(self.origins.lines)
        if name not in sets:
            raise InputError.at(
                Place(item="inputs"), f"unknown input set '{name}'", suggest(name, sets)
            )
        for parameter in sets[name]:
            if line := lines.get(("input_sets", name, parameter)):
                lines["parameters", parameter] = line
        own = self.scenario.parameters
        chosen = {key: _in_place_of(own.get(key), spec) for key, spec in sets[name].items()}
        scenario = self.scenario.model_copy(update={"parameters": own | chosen})
        kept = {k: v for k, v in self.overrides.items() if k not in sets[name]}
        variant = replace(self.variant, overrides=kept, input_sets=(*self.variant.input_sets, name))
        return bind(scenario, Origins(lines), self.files, variant)

    def with_cycle_length(self, length: float) -> Model:
        """The same hazards in cycles of this length, in the scenario's time unit."""
        if not POSITIVE.holds(length):
            place = Place(item="cycle length")
            raise InputError.at(
                place, f"the value is {length:g}", f"Make it {POSITIVE.description}."
            )
        return self.changed(cycle_length=length)

    def with_process(
        self,
        function: UserProcess,
        strategies: Iterable[str] | None = None,
        name: str | None = None,
    ) -> Model:
        """The same model with a SimPy process of your own running in every patient.

        Args:
            function: A generator function `function(env, patient)`, which is given the SimPy
                environment and a `Patient`.
            strategies: The strategies in which it runs. Default: all.
            name: Labels its costs and keys its random numbers. Default: the function's name.
        """
        name = name or getattr(function, "__name__", "process")
        place = Place(item=f"process {name}")
        if not inspect.isgeneratorfunction(function):
            remedy = "Write it as `def process(env, patient):` with a `yield`."
            raise InputError.at(place, "this is not a generator function", remedy)
        if name in self.variant.user_processes or name in self.scenario.processes:
            raise InputError.at(place, "a process has this name already", "Give it another `name`.")
        named = [strategies] if isinstance(strategies, str) else strategies
        chosen = self.strategies if named is None else tuple(self.arm(s).name for s in named)
        return self.changed(user_processes=self.variant.user_processes | {name: (function, chosen)})

    def changed(self, scenario: schema.Scenario | None = None, **variant: Any) -> Model:
        """Internal: bind again, with another scenario or other fields of the variant."""
        return bind(
            scenario or self.scenario, self.origins, self.files, replace(self.variant, **variant)
        )

    def _shown(self) -> list[str]:
        count, age = len(self.warnings), self.arms[0].end_age
        horizon = duration(self.horizon, self.scenario.time_unit) if age is None else f"age {age:g}"
        cohorts = listing(f"{cohort.name} ({cohort.kind})" for cohort in self.cohorts)
        lines = [
            f"{self.name}: ready to run, with {count or 'no'} warning{'s' * (count != 1)}.",
            f"Horizon: {horizon}",
            f"Strategies: {listing(self.strategies, 20)}",
            *(f"Process {n}: {listing(p.states, 20)}" for n, p in self.scenario.processes.items()),
            *cost_summary(self.scenario, self.arms[0]),
            f"Observed cohorts: {cohorts or 'none'}",
        ]
        return ["\n  ".join(lines)]


def _in_place_of(
    old: object, new: float | str | schema.Parameter
) -> float | str | schema.Parameter:
    """A parameter's new value. It keeps its `choices` and `label`."""
    if not (isinstance(old, schema.Parameter) and (old.choices or old.label)):
        return new
    new = new if isinstance(new, schema.Parameter) else schema.Parameter(value=new)
    return new.model_copy(
        update={"choices": new.choices or old.choices, "label": new.label or old.label}
    )


def bind(scenario: schema.Scenario, origins: Origins, files: Files, variant: Variant) -> Model:
    scenario, origins = write_out_tree(*write_out_families(scenario, origins, files), files)
    check_size(scenario, origins)
    whole = Binder(scenario, None, origins, files, replace(variant, draws={}))
    check_names(whole)
    arms = _bind_arms(whole, variant)
    problems = whole.findings.problems
    horizon_known = not any(problem.place.item == "horizon" for problem in problems)
    cohorts = bind_cohorts(whole, arms[0].horizon if horizon_known else 1e6)
    threshold = None
    if scenario.threshold is not None:
        threshold = whole.fixed(scenario.threshold, ("threshold",), NON_NEGATIVE)
    if variant.threshold is not None:
        threshold = variant.threshold
    uncertainty = bind_uncertainty(whole)
    if not problems:
        check_arms(whole, arms)
    if problems:
        raise InputError(*in_file_order(problems))
    unread = check_parameters_read(whole, uncertainty)
    found = in_file_order([*files.warnings, *whole.findings.warnings])
    if variant.threshold is not None:  # It replaces one that was stated for another effect.
        found = [warning for warning in found if warning.place.item != STALE_THRESHOLD]
    warnings, acknowledged = set_aside(found, scenario.acknowledge)
    model = Model(
        scenario,
        arms,
        cohorts,
        threshold,
        warnings,
        tuple(uncertainty),
        unread,
        variant,
        origins,
        files,
        acknowledged,
    )
    return replace(model, arms=for_sobol(arms, scenario)) if model.stratified else model


def _bind_arms(whole: Binder, variant: Variant) -> tuple[Arm, ...]:
    """Bind each strategy, and pool what was found into `whole`."""
    arms, strategies_with = [], defaultdict[Problem, dict[str, None]](dict)
    for name in whole.scenario.strategies:
        binder = Binder(whole.scenario, name, whole.origins, whole.files, variant)
        arms.append(bind_arm(binder, name))
        check_visits(binder)
        check_bare_clocks(binder)
        if not binder.findings.problems:
            check_periods(binder, arms[-1])
        whole.findings.warnings += binder.findings.warnings
        whole.findings.parameters_read |= binder.findings.parameters_read
        whole.findings.own_values_read |= binder.findings.own_values_read
        whole.findings.estimates |= binder.findings.estimates
        for problem in binder.findings.problems:
            strategies_with[problem][name] = None
    for problem, names in strategies_with.items():
        some = "" if len(names) == len(arms) else f" in strategy {listing(names)}"
        whole.findings.problems.append(replace(problem, cause=problem.cause + some))
    return tuple(arms)


def in_file_order(problems: Iterable[Problem]) -> list[Problem]:
    return sorted(dict.fromkeys(problems), key=lambda p: (p.place.file or "", p.place.line or 0))
