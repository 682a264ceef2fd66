"""Hazards and schedules in words."""

from __future__ import annotations

from pathlib import PurePath
from typing import Any

from microsim.analyses.specification.formulas import Formulas, figure, quoted
from microsim.errors import key_path
from microsim.model.compile.binder import Binder
from microsim.model.compile.curves.fit import stated_fit
from microsim.model.ir.operators import Binding
from microsim.model.ir.timings.timing import Wait
from microsim.model.ir.traversal import walk
from microsim.report.prose import series
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.scenario.schema.hazard import described_families, family_keys
from microsim.scenario.schema.objects import Function

_PARTLY = " (a value between 0 and 1 gives every patient that share of the level's coefficients)"
_CLOCKS = {
    "state": "the time in this state",
    "model": "the time since the start",
    "age": "the patient's age",
    "event": "the time since it last happened in this stay, or else since entering the state",
    "before_death": "the time left to live",
    "cycles": "the cycles spent in this state",
}
_READING = {
    "key": "keys in {}",
    "value": "values in {}",
    "column": "values in {}",
    "by": "a quantity for each {}",
    "weight": "weighted by {}",
    "draw": "draws numbered by {}",
    "index": "indexed by {}",
    "measure": "its {}",
    "qx_per": "qx for each {}",
    "event": "events in {}",
    "event_value": "an event coded {}",
    "censored_value": "censoring coded {}",
    "entry": "entry in {}",
    "count": "counts in {}",
    "convention": "in the convention {}",
    "decimal": "decimal mark '{}'",
    "encoding": "encoded as {}",
}
"""The words for each key that says how a file is read."""


def file_of(spec: schema.TableFile, name: Any = None) -> str:
    """Return a file's name, with the sheet, rows and columns that are read in brackets.

    `name` is the file's path, if that is not `spec.file`.
    """
    parts = [PurePath(str(name or spec.file).replace("\\", "/")).name, spec.sheet, spec.range]
    chosen = (getattr(spec, "where", None) or {}).items()
    parts += [
        f"rows with {key} {' or '.join([x] if isinstance(x, str) else x)}" for key, x in chosen
    ]
    if not isinstance(spec, schema.Attribute):  # Whose `value` and `column` mean other things.
        stated = ((text, getattr(spec, key, None)) for key, text in _READING.items())
        parts += [
            text.format(series(x) if isinstance(x, list) else x)
            for text, x in stated
            if x is not None
        ]
    first, *others = filter(None, parts)
    return f"{first} ({', '.join(others)})" if others else first


def rate(say: Formulas, stated: float | str | schema.Schedule) -> str:
    """Return a value, or a schedule of values with its clock, in words."""
    if not isinstance(stated, schema.Schedule):
        return say(stated)
    unit = {"age": " in years", "cycles": ""}.get(
        stated.clock, f" in {say.model.scenario.time_unit}"
    )
    clock = f"by {_CLOCKS[stated.clock]}{unit}"
    if stated.file is not None:
        return f"the steps in {file_of(stated)}, {clock}"
    word = "at" if stated.linear else "from"
    points = [
        f"{say(value, Binding.OR)} {word} {say(key, Binding.OR)}"
        for key, value in (stated.linear or stated.steps).items()
    ]
    joined = ", with straight lines between and level beyond" * bool(stated.linear)
    return f"[{clock}: {'; '.join(points)}{joined}]"


def timing(say: Formulas, spec: Any, path: KeyPath) -> str:
    """Return the sentences on the hazard of a transition, an event or a partitioned curve."""
    clock, own = _CLOCKS[_clock(say, spec, path)], spec.hazard
    text = f"With t as {clock}, its hazard comes from {hazard(say, own, (*path, 'hazard'))}."
    if isinstance(own, schema.Hazard) and own.family == "fixed":
        text = f"This happens once {clock} has reached {say.span(own.time or 0, own.time_unit)}."
    if spec.time_ratio is not None:
        text += f" Its times are multiplied by {say(spec.time_ratio)}."
    if spec.hazard_ratio is not None:
        text += f" The hazard is multiplied by {rate(say, spec.hazard_ratio)}."
    if spec.at_least is not None:
        text += f" It is then never below {hazard(say, spec.at_least, (*path, 'at_least'))}."
    return text


def _clock(say: Formulas, spec: Any, path: KeyPath) -> str:
    """Return the key in `_CLOCKS` of a hazard's clock.

    It is the one that is stated, or else the one that a life table or a fit brought with it.
    """
    if stated := getattr(spec, "clock", "model"):
        return str(stated)
    own = key_path(path)
    for wait in (wait for arm in say.model.typed.arms for wait in walk(arm, Wait)):
        if f"{wait.curve.place.item}.".startswith(f"{own}.") and not wait.restarts:
            return "age" if "age" in wait.origin.reads else "model"
    return "state"


def hazard(say: Formulas, spec: Any, path: KeyPath) -> str:
    """Return a noun phrase for a hazard, with its formula in t and its time unit."""
    unit = getattr(spec, "time_unit", None) or say.model.scenario.time_unit
    if isinstance(spec, Function):
        return f"the hazard {spec}, in {unit}"
    if not isinstance(spec, schema.Hazard):
        if (keys := family_keys(spec)) is None:
            return f"a hazard of the Python class {type(spec).__name__}, in {unit}"
        spec = schema.Hazard.model_construct(**keys)
    if spec.splice:
        parts = [
            f"({number + 1}) "
            + ("from then on" if part.until is None else f"until {say.span(part.until, unit)}")
            + f", {hazard(say, part.hazard, (*path, 'splice', number, 'hazard'))}"
            for number, part in enumerate(spec.splice)
        ]
        return f"these hazards in turn: {'; '.join(parts)}"
    if spec.fit is not None:
        return _fitted(say, spec, path)
    if spec.family == "life_table":
        whose = f"{spec.sex} rates" if spec.sex else "the rates of the patient's sex"
        year = "each calendar year in turn" if spec.year == "calendar" else spec.year
        table = file_of(spec) + (f" for {year}" if year else "")
        return f"the life table {table}, with {whose} and a constant hazard within each age"
    if spec.file is not None:
        what = (
            "sample of survival curves" if spec.draw else f"{spec.family} curve".replace("_", "-")
        )
        between = ", joined by constant hazards" * (spec.between == "constant_hazard")
        times = f", with times in {spec.time}" if isinstance(spec.time, str) else ""
        return f"the {what} in {file_of(spec)}{times}{between}, in {unit}"
    return _stated(say, spec, unit, path)


def _stated(say: Formulas, spec: schema.Hazard, unit: str, path: KeyPath) -> str:
    """Return a noun phrase for a hazard whose family and values the scenario itself states."""
    if (family := spec.family or "exponential") == "fixed":
        return f"a fixed time of {say.span(spec.time or 0, unit)}"
    if family == "piecewise":
        steps = zip(spec.rates or (), spec.times or (), strict=False)
        pieces = "; ".join(f"{say(x, Binding.OR)} from {say(t, Binding.OR)}" for x, t in steps)
        return f"a hazard that is constant in pieces [by t in {unit}: {pieces}]"
    keys, meaning = described_families()[family]
    values = []
    for key in (key for key in keys if getattr(spec, key) is not None):
        if key == "uncured":
            values.append(f"uncured ({hazard(say, spec.uncured, (*path, key))})")
        elif isinstance(value := getattr(spec, key), list | tuple):
            values.append(f"{key} ({', '.join(map(say, value))})")
        else:
            values.append(f"{key} {value if key == 'link' else say(value, Binding.OR)}")
    if spec.median is not None:
        values.append(f"a median of {say(spec.median, Binding.OR)}")
    if spec.probability is not None:
        chance, period = (say(x or 0, Binding.OR) for x in (spec.probability, spec.period))
        values.append(f"a probability of {chance} by t = {period}")
    text = f"the {family.replace('_', ' ')} family in {unit} [{_formula(meaning)}]"
    text += f", with {series(values, 100)}"
    return text + ", so that the cured share never has this event" * (family == "mixture_cure")


def _formula(meaning: str) -> str:
    """Return the formula within a family's description, or all of it if it starts with none."""
    text = " ".join(meaning.replace("`", "").split())
    _, colon, formula = text.partition(": ")
    is_formula = colon and "(t) =" in formula[:7]
    return (formula.partition(". ")[0] if is_formula else text).removesuffix(".")


def _has_partial_level(say: Formulas, covariate: KeyPath) -> bool:
    """Whether some strategy gives one of the covariate's levels a value between 0 and 1."""
    stated = (value for strategy in say.model.typed.strategies for value in strategy.stated)
    return any(0 < (value.constant or 0) < 1 for value in stated if value.path[:-1] == covariate)


def _fitted(say: Formulas, spec: schema.Hazard, path: KeyPath) -> str:
    """Return a noun phrase for a fitted hazard and its covariates.

    The fit's file, formula and coefficients are given only the first time.
    """
    model = say.model
    label, fit = stated_fit(Binder(model.scenario, None, model.origins, model.files), spec, path)
    given_now = model.scenario.overrides | model.variant.slots
    values = (
        (name, given_now.get(f"{label}: {name}", value)) for name, value in fit.coefficients.items()
    )
    coefficients = ", ".join(f"{name} {figure(float(f'{x:.6g}'))}" for name, x in values)
    text = f"the fit {label}"
    if label not in say.fits:
        say.fits.add(label)
        text += f" from {file_of(spec, spec.fit)}, in {fit.time_unit or spec.time_unit}"
        text += f" [{fit.form.formula}], whose coefficients are {coefficients}"
        acted_on = dict.fromkeys(fit.form.parameters[k] for own in fit.acted_on for k in own)
        text += f" (the effects add to {series(map(str, acted_on))})" * bool(acted_on)
    names = dict.fromkeys(own.name for own in (fit.by, *fit.covariates) if own and not own.product)
    levels = {own.name: own.levels or () for own in (fit.by, *fit.covariates) if own}
    given = []
    for name in names:
        if isinstance(value := (spec.covariates or {}).get(name, name), dict):
            cases = [f"{quoted(level)} if {say(test, Binding.OR)}" for level, test in value.items()]
            rest = [quoted(level) for level in levels[name] if level not in value]
            given.append(f"{name} is {', '.join(cases + [f'otherwise {x}' for x in rest[:1]])}")
            given[-1] += _PARTLY * _has_partial_level(say, (*path, "covariates", name))
        elif value != name:
            given.append(f"{name} is {quoted(str(value)) if value in levels[name] else say(value)}")
        else:
            given.append(f"{say(name)} has its own value")
    return f"{text}, where {series(given, 100)}" if given else text
