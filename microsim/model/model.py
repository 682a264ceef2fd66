"""A checked scenario, ready to run."""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from microsim.display import Displayed
from microsim.errors import InputError, Place, Problem, in_file_order, listing, set_aside, suggest
from microsim.model.checks.catalogue import find_warnings, placed, reason_for
from microsim.model.checks.changes import changed_beyond_limits, switch_changed_to_share
from microsim.model.compile.scenario import (
    compile_scenario,
    refuse,
    runnable_arms,
    with_slots_filled,
)
from microsim.model.costs import cost_summary
from microsim.model.effect import Effect
from microsim.model.inputs import Input, Kind, find_inputs, with_values
from microsim.model.ir.arm import Arm, UserProcess
from microsim.model.ir.measures import BoundMeasure, Target
from microsim.model.ir.streams import INDEPENDENT, SOBOL
from microsim.model.limits import Range, limits_of, switches
from microsim.model.observed import ObservedCohort
from microsim.model.saving import save_model
from microsim.model.typed import TypedModel
from microsim.model.uncertainty import Uncertain
from microsim.model.variant import SET_FOR_THIS_RUN, Variant, setting
from microsim.numeric import POSITIVE, Numeric
from microsim.scenario import schema
from microsim.scenario.document import KeyPath, Origins
from microsim.scenario.files import Files
from microsim.scenario.schema.basics import Number
from microsim.units import duration

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Model(Displayed):
    """A checked scenario, ready to run. `load`, `build` and `check` return one.

    It cannot be changed, and nor can its `scenario`: the `with_*` methods return changed copies. It
    holds the contents of its data files. It can be pickled for workers that run the same version of
    microsim, but to store a model, `save` it.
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
    """What is legal but seldom meant. Each warning has a `place`, a `cause`, a `remedy` and a
    `code`."""
    uncertainty: tuple[Uncertain, ...] = field(repr=False)
    """Internal: the distributions that `psa` draws from."""
    variant: Variant = field(repr=False)
    """Internal: how it differs from its scenario."""
    origins: Origins = field(repr=False)
    """Internal: the file and line of each key."""
    files: Files = field(repr=False)
    """Internal: the files that were read."""
    typed: TypedModel = field(repr=False)
    """Internal: its meaning, with every parameter in its slot."""
    acknowledged: tuple[Problem, ...] = field(default=(), repr=False)
    """The warnings that the scenario says are meant, each with its reason as the remedy."""
    understood: tuple[str, ...] = field(default=(), repr=False)
    """Internal: the lines in which `check` has summed up its files and trial patients."""

    @property
    def name(self) -> str:
        """The scenario's name."""
        return self.scenario.name

    @property
    def horizon(self) -> float:
        """The longest time for which a patient is followed, in the scenario's time unit."""
        return self.common.horizon

    @property
    def common(self) -> Arm:
        """Internal: what the strategies share, such as the cycle, discounting and list of states.

        It is the first strategy before any pass, so do not run it. Run one of `arms`.
        """
        return self.typed.strategies[0].arm

    @property
    def unread(self) -> tuple[str, ...]:
        """Internal: the parameters whose own value reaches no strategy."""
        return self.typed.unread

    @property
    def strategies(self) -> tuple[str, ...]:
        """The names of the strategies, with each member of a family."""
        return tuple(arm.name for arm in self.arms)

    @property
    def compared(self) -> tuple[str, ...]:
        """The strategies that enter the incremental analysis. The first is the reference."""
        if (listed := self.scenario.compare) is None:
            return self.strategies
        return tuple(
            listed
            if self.variant.strategies is None
            else (name for name in listed if name in self.strategies)
        )

    def with_strategies(self, names: str | Iterable[str]) -> Model:
        """The same model with only these strategies, such as those on the efficiency frontier.

        They keep the scenario's order and their random numbers, so each has the results that it has
        among all. The observed cohorts of the others are left out.
        """
        chosen = {self.arm(name).name for name in ([names] if isinstance(names, str) else names)}
        if not chosen:
            raise InputError.at(Place(item="strategies"), "none is named", "Name one or more.")
        arms = tuple(arm for arm in self.arms if arm.name in chosen)
        variant = replace(self.variant, strategies=tuple(arm.name for arm in arms))
        cohorts = tuple(cohort for cohort in self.cohorts if cohort.strategy in chosen)
        typed = replace(self.typed, variant=variant)
        return replace(self, arms=arms, cohorts=cohorts, variant=variant, typed=typed)

    @property
    def sampling(self) -> str:
        """How its random numbers are drawn: `"random"` or `"sobol"`."""
        return self.variant.sampling or self.scenario.run.sampling

    @property
    def stratified(self) -> bool:
        """Internal: whether its patients take Sobol points.

        Those who interact never do: evenly spread demand would shorten their queues.
        """
        return self.sampling == SOBOL and not self.common.interacts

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
        """A copy of the values that `with_parameters` has given to inputs, by name."""
        return dict(self.variant.overrides)

    @cached_property
    def named_inputs(self) -> Mapping[str, Input]:
        """Internal: every input that can be changed, by its name."""
        return find_inputs(self.typed, self.scenario)

    def list_inputs(self) -> pd.DataFrame:
        """The `name`, `kind`, `label` and `value` of every input that can be changed or varied.

        Besides the parameters, these are the values that strategies set (`new_drug.hr`), the cells
        of tables (`drugs[A, price]`) and the coefficients of fits (`os: log(shape)`).
        """
        import pandas as pd  # Slow to import, and `check` does without.

        rows = [(i.name, i.kind.value, i.label, i.value) for i in self.named_inputs.values()]
        return pd.DataFrame(rows, columns=["name", "kind", "label", "value"])

    @property
    def is_changed(self) -> bool:
        """Internal: whether some input was given another value than that of the base case."""
        return bool(self.variant.base or self.variant.overrides or self.variant.input_sets)

    @property
    def base_scenario(self) -> schema.Scenario:
        """Internal: the scenario of the base case, which is usually the one that was loaded."""
        return self.variant.base or self.files.layers.scenario or self.scenario

    @cached_property
    def base_inputs(self) -> Mapping[str, Input]:
        """Internal: the `named_inputs` as the base case has them."""
        return find_inputs(self.typed, self.base_scenario)

    @cached_property
    def input_limits(self) -> dict[str, Range]:
        """Internal: the lowest and highest value that suits each input, by its name."""
        return limits_of(self.typed, self.named_inputs.values())

    def with_changes_checked(self) -> Model:
        """Internal: the model with a warning of each changed input that looks like a slip."""
        if not (self.variant.overrides or self.variant.base):
            return self
        before, found = self.base_inputs, list[Problem]()
        changed = [
            own
            for n, own in self.named_inputs.items()
            if n in before and before[n].value != own.value
        ]
        limits = limits_of(self.typed, (before[own.name] for own in changed))
        on_or_off = switches(self.typed)
        for own in changed:
            if isinstance(own.value, int | float):
                slips = changed_beyond_limits(own.label, own.value, *limits[own.name])
                if own.subject in on_or_off:
                    slips += switch_changed_to_share(own.label, own.value, before[own.name].value)
                found += placed(slips, self.origins.place(own.path))
        return self.with_warnings(found)

    def input(self, name: str, place: Place) -> Input:
        """Internal: the input of this name. Raises `InputError`, at `place`, if there is none."""
        if name not in self.named_inputs:
            remedy = suggest(name, self.named_inputs)
            raise InputError.at(place, f"unknown parameter '{name}'", remedy)
        return self.named_inputs[name]

    def has_slot(self, name: str) -> bool:
        """Internal: whether `at` can put draws in an input's place. Cells and strategies' values
        are compiled in."""
        if name in self.scenario.parameters or any(name in own.names for own in self.uncertainty):
            return True
        return name not in self.named_inputs or self.named_inputs[name].kind is Kind.COEFFICIENT

    def with_parameters(self, values: Mapping[str, Number]) -> Model:
        """The same model with other values for some inputs, such as `{"price": 2000}`.

        Any name of `list_inputs` will do. A parameter is then fixed, and not drawn by `psa`, and a
        strategy's own `set` still overrides it. A fit's coefficient is drawn around its new value,
        since the fit's others depend on it.
        """
        return self._setting(values) if values else self

    def _setting(self, values: Mapping[str, Number], **variant: Any) -> Model:
        known = self.scenario.parameters
        others = {name: value for name, value in values.items() if name not in known}
        refuse(problem for pair in others.items() for problem in self._unfit(*pair))
        specs = {n: schema.Parameter(value=v, source=SET_FOR_THIS_RUN) for n, v in values.items()}
        given = {n: specs[n].value if callable(value) else value for n, value in values.items()}
        lines = {name: (setting(name, value), 0) for name, value in given.items()}
        model = self
        if inputs := {self.named_inputs[name]: specs.pop(name).value for name in others}:
            stated: dict[KeyPath, tuple[str, int]] = {i.path: lines.pop(i.name) for i in inputs}
            origins = replace(self.origins, lines=self.origins.lines | stated)
            model = replace(self, scenario=with_values(self.typed, inputs), origins=origins)
        return model._replacing(specs, lines, overrides=self.overrides | given, **variant)

    def _unfit(self, name: str, value: Number) -> Iterable[Problem]:
        """Why an input that is no parameter cannot be given this value."""
        try:
            own = self.input(name, place := Place(item=f"setting {name}"))
        except InputError as error:
            return error.problems
        if own.kind is Kind.STRATEGY or (isinstance(value, Real) and math.isfinite(value)):
            return ()
        return [Problem(place, f"a {own.kind} cannot be {value!r}", "Give a finite number.")]

    def with_inputs(self, name: str) -> Model:
        """The same model with one of its `input_sets` in place of those parameters."""
        if name not in (sets := self.scenario.input_sets):
            remedy = suggest(name, sets)
            raise InputError.at(Place(item="inputs"), f"unknown input set '{name}'", remedy)
        lines = {
            p: line for p in sets[name] if (line := self.origins.lines.get(("input_sets", name, p)))
        }
        kept = {key: value for key, value in self.overrides.items() if key not in sets[name]}
        chosen = (*self.variant.input_sets, name)
        return self._replacing(sets[name], lines, overrides=kept, input_sets=chosen)

    def _replacing(
        self,
        specs: Mapping[str, float | str | schema.Parameter],
        lines: Mapping[str, tuple[str, int]],
        **variant: Any,
    ) -> Model:
        """The model with these parameters replaced whole, and stated at these files and lines."""
        own = self.scenario.parameters
        parameters = own | {name: _in_place_of(own[name], spec) for name, spec in specs.items()}
        stated = {("parameters", name): line for name, line in lines.items()}
        origins = replace(self.origins, lines=self.origins.lines | stated)
        return replace(self, origins=origins).changed(
            self.scenario.model_copy(update={"parameters": parameters}),
            replaced=self.variant.replaced.union(specs),
            **variant,
        )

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

    def save(self, folder: str | Path) -> Path:
        """Write the model as `scenario.yaml`, with the files that it reads, and return its path.

        Loading that gives the same results. Data frames become CSV files, and fits JSON files.
        What was added to another scenario stays apart from it, in a file that `extends` it. A file
        of yours that is in the way is renamed.

        Raises `InputError` that names each part which no file can hold, such as a function, and
        then writes nothing.

        Args:
            folder: The folder to write into.
        """
        return save_model(self.typed, Path(folder))

    def at(self, values: Mapping[str, Numeric]) -> Model:
        """Internal: the model with these values in its parameters' slots, for an analysis to run.

        Each is a number or an array of draws, for a parameter or a fit's coefficient. The model is
        compiled again only for an expression, for an input with no slot, for a value that decides
        its shape, as a horizon does, or to say why a value makes it invalid. That raises
        `InputError`.
        """
        stated = {n: v for n, v in values.items() if isinstance(v, str) or not self.has_slot(n)}
        numbers = {name: value for name, value in values.items() if name not in stated}
        slots = {n: value for n, value in self.variant.slots.items() if n not in stated} | numbers
        if stated:  # All change at once, since the model may be invalid halfway.
            return self._setting(stated, slots=slots)
        if not numbers:
            return self
        if (typed := with_slots_filled(self.typed, numbers)) is None:
            return self.changed(slots=slots)
        arms = runnable_arms(typed, self.stratified)
        return replace(self, typed=typed, variant=typed.variant, arms=arms)

    def with_warnings(self, found: Iterable[Problem]) -> Model:
        """Internal: the model with further warnings, of which the scenario may acknowledge some."""
        standing, meant = set_aside(list(found), partial(reason_for, self.scenario))
        return replace(
            self,
            warnings=tuple(dict.fromkeys([*self.warnings, *standing])),
            acknowledged=tuple(dict.fromkeys([*self.acknowledged, *meant])),
        )

    def changed(self, scenario: schema.Scenario | None = None, **variant: Any) -> Model:
        """Internal: bind again, with another scenario or other fields of the variant."""
        return bind(
            scenario or self.scenario, self.origins, self.files, replace(self.variant, **variant)
        )

    def _shown(self) -> list[str]:
        count, age = len(self.warnings), self.common.end_age
        horizon = duration(self.horizon, self.scenario.time_unit) if age is None else f"age {age:g}"
        cohorts = listing(f"{own.name} ({own.kind})" for own in self.cohorts)
        lines = [
            f"{self.name}: ready to run, with {count or 'no'} warning{'s' * (count != 1)}.",
            f"Horizon: {horizon}",
            f"Strategies: {listing(self.strategies, 20)}",
            *(f"Process {n}: {listing(p.states, 20)}" for n, p in self.scenario.processes.items()),
            *cost_summary(self.scenario, self.common),
            f"Observed cohorts: {cohorts or 'none'}",
            *dict.fromkeys(_target(m, m.target) for a in self.arms for m in a.measures if m.target),
            *self.understood,
        ]
        return ["\n  ".join(lines)]


def _target(measure: BoundMeasure, target: Target) -> str:
    """A target's line in the model's summary, with its bands as they were understood."""
    bands = listing((f"{a:g}" + f" to {b:g}" * (a < b) for a, b in measure.bands), 20)
    return f"Target {target.name} ({target.kind}): {measure.name} at {measure.by} {bands}"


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
    """Compile and check a scenario, and make it ready to run."""
    typed, cohorts, threshold, noticed = compile_scenario(scenario, origins, files, variant)
    threshold = threshold if variant.threshold is None else variant.threshold
    chosen = variant.strategies or typed.scenario.strategies
    model = Model(
        scenario=typed.scenario,
        arms=(),
        cohorts=tuple(cohort for cohort in cohorts if cohort.strategy in chosen),
        threshold=threshold,
        warnings=(),
        uncertainty=typed.uncertainty,
        variant=variant,
        origins=typed.origins,
        files=files,
        typed=typed,
    )
    model = replace(model, arms=runnable_arms(typed, model.stratified))
    found = in_file_order([*noticed, *find_warnings(typed)])
    return model.with_warnings(found).with_changes_checked()
