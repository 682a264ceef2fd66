"""In words, all of a model but its processes: the rules, patients, strategies and inputs."""

from __future__ import annotations

from collections.abc import Iterator

from microsim.analyses.specification.formulas import Formulas, figure, quoted
from microsim.analyses.specification.hazards import file_of, hazard, rate
from microsim.analyses.specification.processes import Statement, destination, effects
from microsim.model.ir.operators import Binding
from microsim.model.labels import strategy_label
from microsim.report.prose import series
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.units import duration

_MEANINGS = {
    "age": " In a formula, age is this age at the start.",
    "male": " It is 1 for a man and 0 for a woman.",
}
_COUNTING = {
    "start": "by the states at its start, discounted at its start",
    "end": "by the states after its transitions, discounted at its end",
    "half": "half by the states at its start and half by those at its end, discounted midway",
    "all": "in full at every boundary, from time 0 to the horizon, each discounted at its own time",
    "simpson": "by Simpson's rule over the boundaries, each discounted at its own time",
}


def rules(say: Formulas) -> Iterator[Statement]:
    """How time passes and how a life is valued."""
    model, scenario, arm = say.model, say.model.scenario, say.model.common
    unit = scenario.time_unit
    span = (
        f"for {duration(arm.horizon, unit)}" if arm.end_age is None else f"to age {arm.end_age:g}"
    )
    words = f"Each patient is followed {span}, or until death."
    words += f" Times are in {unit}, but ages are in years." * (unit != "years")
    words += f" The model starts in {scenario.start_year:g}." if scenario.start_year else ""
    if arm.horizon:
        yield Statement("Horizon", words, ("horizon",))
    if arm.cycle and arm.horizon:
        weights = ", ".join(figure(float(f"{x:.6g}")) for x in arm.cycle.weights)
        counted = _COUNTING.get(arm.cycle.counting, f"at its boundaries, with weights {weights}")
        words = (
            f"A cycle lasts {duration(arm.cycle.length, unit)}, and states change at its end. "
            f"A cycle is valued {counted}. Probabilities are read at a cycle's start. A hazard "
            "gives the probability of its event within the cycle."
        )
        yield Statement("Cycles", words, ("cycle",))
    elif arm.horizon:
        words = (
            "Time is continuous. A state's ways out compete, and the earliest happens. A hazard "
            "follows any change in what it reads. An event that falls at the moment of leaving a "
            "state, or at the horizon, does not happen."
        )
        yield Statement("Time", words, ())
    if len(scenario.processes) > 1:
        words = (
            f"A patient is in one state of each of {series(scenario.processes, 100)} at once, and "
            "a death in any ends them all. Their utilities are multiplied, and any disutilities "
            "are then subtracted. Their costs are added."
        )
        yield Statement("Processes", words, ())
    is_continuous = scenario.discount.method == "continuous"
    costs, health = (
        own.in_words(is_continuous) for own in (arm.cost_discount, arm.effect_discount)
    )
    factor = "exp(-rt)" if is_continuous else "(1 + r)^-t"
    words = f"Costs at {costs} a year and QALYs at {health}, by {factor} with t in years."
    words += " Life-years are not discounted."
    is_discounted = arm.cost_discount or arm.effect_discount
    yield Statement("Discounting", words if is_discounted else "There is none.", ("discount",))
    if scenario.on_death and (done := effects(say, scenario.on_death)):
        yield Statement(
            "Any death", say.glossed(f"At a death of any cause, {done}."), ("on_death",)
        )
    if model.threshold is not None:
        price = f"{scenario.currency or ''} {figure(model.threshold)} {model.effect.each}."
        yield Statement("Threshold", price.strip(), ("threshold",))
    for name in model.variant.user_processes:
        words = "It runs in each patient too. Only its own code says what it does."
        yield Statement(f"Python process {name}", words, ())


def patients(say: Formulas) -> Iterator[Statement]:
    """Who enters, what each is like and remembers, and what they share."""
    scenario = say.model.scenario
    unit = scenario.time_unit.removesuffix("s")
    if spec := scenario.arrivals:
        words = f"Patients arrive at random, at a mean of {rate(say, spec.rate)} a {unit}."
        for key, text in {
            "warm_up": " They begin {} {}s before time 0.",
            "period": " Those of the first {} {}s are reported.",
            "initial": " A further {} are there at time 0.",
        }.items():
            words += text.format(say(value), unit) if (value := getattr(spec, key)) else ""
        yield Statement("Arrivals", say.glossed(words), ("arrivals",))
    for name, attribute in scenario.population.items():
        path: KeyPath = ("population", name)
        words = _attribute(say, name, attribute) + _MEANINGS.get(name, "")
        yield Statement(name, say.glossed(words), path)
    for name, tracker in scenario.trackers.items():
        stated = tracker.value if isinstance(tracker, schema.Tracker) else tracker
        first = _value(say, name, stated, is_tracker=True)
        words = f"The patient remembers this, and events change it. It starts at {first}."
        yield Statement(name, say.glossed(words), ("trackers", name))
    for name, resource in scenario.resources.items():
        words = _resource(say, resource) + " Equals are served in order of joining."
        yield Statement(name, say.glossed(words), ("resources", name))
    for name, condition in scenario.subgroups.items():
        words = f"The subgroup of those for whom {say(condition)} at the start."
        yield Statement(name, say.glossed(words), ("subgroups", name))


def _attribute(say: Formulas, name: str, spec: float | str | schema.Attribute) -> str:
    if not isinstance(spec, schema.Attribute):
        return f"At the start it is {say(spec)}."
    if spec.value is not None:
        text = f"At the start it is {say(spec.value)}."
    elif spec.file is not None:
        weighted = f", in proportion to {spec.weight}" if spec.weight else ""
        text = f"The column {spec.column or name} of the patient's row of {file_of(spec)}."
        text += f" That row is drawn at random{weighted}."
    elif spec.hazard is not None:
        own = hazard(say, spec.hazard, ("population", name, "hazard"))
        text = f"A time from the start, drawn from {own}."
    elif spec.probabilities:
        shares = {quoted(level): share for level, share in spec.probabilities.items()}
        text = f"It is {destination(say, shares)}."
    elif spec.distribution == "bernoulli":
        text = f"It is 1 with probability {say(spec.p or 0)}, and otherwise 0."
    else:
        keys = {key: getattr(spec, key) for key in ("mean", "sd", "min", "max")}
        given = [f"{key} {say(x, Binding.OR)}" for key, x in keys.items() if x is not None]
        is_cut = spec.distribution == "normal" and len(given) > 2
        text = f"Drawn at the start from a {spec.distribution} distribution with {series(given)}."
        text += " The mean and sd are those before it is truncated." * is_cut
    for other, value in (spec.correlation or {}).items():
        text += f" Its normal score has a correlation of {say(value)} with that of {other}."
    return text


def _resource(say: Formulas, spec: schema.Resource) -> str:
    unit, text = say.model.scenario.time_unit.removesuffix("s"), ""
    if spec.supply:
        text = f"Units arrive at random, at a mean of {rate(say, spec.supply.rate)} a {unit}."
        text += " One that finds nobody waiting is lost."
    elif spec.capacity is not None:
        text = f"It has {say(spec.capacity)} places, each held until its patient moves on."
    if spec.priority is not None:
        text += f" Priority goes to the highest value of {say(spec.priority, Binding.SUM)}."
    return text.strip()


def strategies(say: Formulas) -> Iterator[Statement]:
    """What each strategy changes."""
    model = say.model
    for name in model.strategies:
        spec = model.scenario.strategies[name]
        changes = [
            f"{say.title(key)} is {_value(say, key, value)}" for key, value in spec.set.items()
        ]
        changes += [f"{key} starts in {destination(say, to)}" for key, to in spec.start.items()]
        text = f"It differs in that {series(changes, 100)}." if changes else ""
        text += "".join(
            f" It changes {key}. {_resource(say, own)}" for key, own in spec.resources.items()
        )
        text = text.strip() or "It is the model as it stands."
        text += " It is simulated, but not compared." * (name not in model.compared)
        yield Statement(strategy_label(model, name), say.glossed(text), ("strategies", name))


def parameters(say: Formulas) -> Iterator[Statement]:
    """Each parameter's own value, and how uncertain that is."""
    model = say.model
    joints = {name: key for key, own in model.scenario.joint.items() for name in own.parameters}
    for name, spec in model.scenario.parameters.items():
        text = f"Its value is {_value(say, name, model.scenario.value_of(name))}."
        if replacing := model.typed.strategies_replacing(name):
            labels = [strategy_label(model, own) for own in replacing]
            some = "Every strategy" if len(labels) == len(model.scenario.strategies) else ""
            text += (
                f" {some} replaces it." if some else f" It is replaced under {series(labels, 6)}."
            )
        if isinstance(spec, schema.Parameter):
            keys = {"standard error": spec.se, "lower limit": spec.lower, "upper limit": spec.upper}
            given = series(f"{key} {say(x)}" for key, x in keys.items() if x is not None)
            if spec.distribution:
                text += f" The probabilistic analysis draws it from a {spec.distribution}"
                text += f" distribution with {given}."
            elif given:
                text += f" For one-way analysis it has {given}."
        if name in joints and name not in model.variant.replaced:
            text += f" It is uncertain, as part of {joints[name]}."
        yield Statement(say.title(name), say.glossed(text), ("parameters", name))
    for name, joint in model.scenario.joint.items():
        how = f"from a {joint.distribution.replace('_', ' ')} distribution"
        if joint.file is not None:
            files = joint.file if isinstance(joint.file, list) else [joint.file]
            how = f"as one draw of the sample in {series(file_of(joint, own) for own in files)}"
        elif joint.n is not None:
            how += f" with a sample size of {say(joint.n)}"
        text = f"The probabilistic analysis draws {series(joint.parameters, 100)} together, {how}."
        yield Statement(name, say.glossed(text), ("joint", name))


def outcomes(say: Formulas) -> Iterator[Statement]:
    """What is counted besides life-years, QALYs and costs."""
    moments = {
        "per_year": "as a yearly rate while alive",
        "at_death": "just after a death before the horizon",
        "at_end": "at death or else at the horizon",
    }
    for name, spec in say.model.scenario.outcomes.items():
        stated = {moment: getattr(spec, key) for key, moment in moments.items()}
        parts = [f"{moment}: {rate(say, x)}" for moment, x in stated.items() if x is not None]
        discounted = (
            f" It is discounted like {spec.discount}."
            if spec.discount
            else " It is not discounted."
        )
        text = f"It counts, {'; and '.join(parts)}.{discounted}"
        yield Statement(spec.label or name, say.glossed(text), ("outcomes", name))


def _value(say: Formulas, name: str, stated: float | str, is_tracker: bool = False) -> str:
    """A parameter's or a tracker's value, where a bare word may be one of the model's texts."""
    arm, scenario = say.model.common, say.model.scenario
    holds_text = name in (arm.labels if is_tracker else arm.text_parameters)
    is_text = holds_text and stated in arm.texts and stated not in scenario.parameters
    return quoted(str(stated)) if is_text else say(stated)
