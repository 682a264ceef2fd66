"""`hazard: {fit: FILE}`: a fit file and the values of its covariates, as a curve."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np

from microsim.errors import InputError, listing, suggest
from microsim.hazards import Family
from microsim.hazards.forms import Form
from microsim.model.compile.binder import Binder, MayRead, only_when
from microsim.model.expressions import ONE, ZERO, Expression, apply, constant, state_of, variable
from microsim.model.quantities import Quantity
from microsim.model.timing import Curve
from microsim.numeric import FINITE, PROBABILITY, Domain, Numeric
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.scenario.files import beside, named_at
from microsim.scenario.fit_file import Covariate, Fit, read_fit
from microsim.scenario.schema.basics import Clock

_KNOWN = Domain(
    "a finite number: check that each patient is in one of the fit's categories",
    FINITE.low,
    FINITE.high,
)


def bind_fit(
    binder: Binder, spec: schema.Hazard, clock: Clock | None, path: KeyPath, when: Expression
) -> tuple[Curve, schema.Hazard, Clock | None]:
    """The curve, and the hazard and clock with what the file says of them filled in."""
    given = {key for key, value in spec if value is not None}
    binder.keys_fit(given, {"fit"}, {"covariates", "time_unit"}, path, "a fitted hazard")
    label, fit = _read(binder, spec.fit or "", (*path, "fit"))
    _check_use(binder, fit, spec, clock, path)
    values, at = spec.covariates or {}, (*path, "covariates")
    names = [covariate.name for covariate in (fit.by, *fit.covariates) if covariate]
    for name in values:
        if name not in names:
            remedy = suggest(name, names) if names else "Remove it: the fit has none."
            binder.problem((*at, name), f"the fit has no covariate '{name}'", remedy)

    def columns(covariate: Covariate) -> list[Expression]:
        return _columns(binder, covariate, values.get(covariate.name), (*at, covariate.name))

    form, strata = fit.form, columns(fit.by) if fit.by else []
    terms = [term for covariate in fit.covariates for term in columns(covariate)]
    estimates = binder.estimates(label, fit.coefficients, np.array(fit.covariance))
    size, first_effect = len(form.parameters), len(estimates) - len(terms)
    shift, parameters = _dot(terms, estimates[first_effect:]), []
    for k in range(size):
        value = _dot([apply("-", ONE, _sum(strata)), *strata], estimates[k:first_effect:size])
        value = apply("+", value, shift) if terms and k in form.acted_on else value
        quantity = Quantity(value, _KNOWN, binder.place(path))
        parameters.append(only_when(when, quantity, estimates[k]) if value.reads else quantity)
    arguments = dict(zip(map(str, form.parameters), parameters, strict=True))
    curve = Curve(partial(_build, form), {**arguments}, binder.place(path))
    return curve, schema.Hazard(time_unit=fit.time_unit or spec.time_unit), clock or fit.clock


def fits_read(binder: Binder) -> dict[Path, Fit]:
    kept: dict[Any, Any] = binder.files.tables
    return dict(value for key, value in kept.items() if key[0] == "fit")


def labelled_fits(binder: Binder) -> dict[str, Fit]:
    return {_label(binder, file): fit for file, fit in fits_read(binder).items()}


def _build(form: Form, **values: Numeric) -> Family:
    return form.build([values[str(parameter)] for parameter in form.parameters])


def _read(binder: Binder, name: str, path: KeyPath) -> tuple[str, Fit]:
    """The fit, and a label for it that is unique and does not change when the folder moves."""
    file = beside(name, binder.place(path))
    kept: dict[Any, Any] = binder.files.tables  # Binding again must not go back to the disk.
    if (key := ("fit", str(file))) not in kept:
        try:
            kept[key] = file.resolve(), read_fit(file, binder.files)
        except InputError as error:
            raise named_at(binder.place(path), error) from None
    file, fit = kept[key]
    return _label(binder, file), fit


def _label(binder: Binder, file: Path) -> str:
    number = [other for other in fits_read(binder) if other.stem == file.stem].index(file)
    return f"{file.stem} ({number + 1})" if number else file.stem


def _check_use(
    binder: Binder, fit: Fit, spec: schema.Hazard, clock: Clock | None, path: KeyPath
) -> None:
    if fit.time_unit is None and spec.time_unit is None:
        remedy = "Give the data's `time_unit` beside `fit`, or fit again with --time-unit."
        binder.problem(path, "the fit file does not say in what unit its times are", remedy)
    elif fit.time_unit and spec.time_unit not in (None, fit.time_unit):
        remedy = "Remove `time_unit`: units convert by themselves."
        binder.problem((*path, "time_unit"), f"the fit is in {fit.time_unit}", remedy)
    if fit.clock and clock not in (None, fit.clock):
        cause = f"the fit was made on the {fit.clock} clock, not the {clock} clock"
        binder.warn((*path[:-1], "clock"), cause, "Remove `clock` unless that is meant.")
    if fit.late_entry and not (fit.clock or clock):
        cause = "patients entered this fit late, so its clock may not start on entry to the state"
        binder.problem(path, cause, "Give the transition a `clock`: age, model or state.")
    hazards = [
        transition.hazard
        for process in binder.scenario.processes.values()
        for state in process.states.values()
        for transition in state.transitions
    ]
    if fit.excess and not any(getattr(h, "family", None) == "life_table" for h in hazards):
        cause = "this fit is of the excess hazard only, and the scenario has no life table"
        binder.warn(path, cause, "Add a transition for general mortality.")


def _columns(
    binder: Binder, covariate: Covariate, value: float | str | dict[str, Any] | None, path: KeyPath
) -> list[Expression]:
    """The patient's value in each of the covariate's terms."""
    scenario, name, levels = binder.scenario, covariate.name, covariate.levels
    blank = [ZERO] * len(covariate.terms)
    sections = (scenario.parameters, scenario.population, scenario.trackers, scenario.processes)
    if value is None:
        if not any(name in section for section in sections):
            choices = f"one of {listing(levels)}" if levels else "a number or an expression"
            remedy = f"Add `covariates: {{{name}: ...}}` with {choices}, or add it to `population`."
            binder.problem(path[:-2], f"the fit needs a value for '{name}'", remedy)
            return blank
        value, path = name, path[:-1]
    if not levels:
        if isinstance(value, dict):
            binder.problem(path, f"'{name}' is a number in the fit", "Give one expression.")
            return blank
        return [binder.quantity(value, path, FINITE, MayRead.HISTORY).expression]
    if isinstance(value, dict):
        return _listed(binder, levels, value, path)
    text = value if isinstance(value, str) else f"{value:g}"
    if text in binder.labels or text in scenario.processes:
        labels = binder.labels.get(text) or tuple(scenario.processes[text].states)
        # A process has states, such as death, in which this hazard is never read.
        if text in binder.labels and (strangers := [x for x in labels if x not in levels]):
            cause = f"the fit has no level {listing(strangers)} of '{name}'"
            binder.problem(path, cause, f"Its levels are {listing(levels, 25)}.")
        source = variable(text if text in binder.labels else state_of(text))
        return _coded(source, [labels.index(x) if x in labels else -1 for x in levels])
    if text in levels and any(text in section for section in sections):
        cause = f"'{text}' is both a level of '{name}' and a name in the scenario"
        remedy = (
            f"In `covariates`, write {name}: {{{text}: {text}}} to use that name's value, "
            f"or {name}: {{{text}: 1}} to give everyone this level."
        )
        binder.problem(path, cause, remedy)
        return blank
    if text in levels:
        return [constant(level == text) for level in levels[1:]]
    try:
        codes = [float(level) for level in levels]
    except ValueError:
        remedy = (
            f"Give one of {listing(levels, 25)}, a categorical attribute, or {{LEVEL: 1 or 0}}."
        )
        binder.problem(path, f"'{text}' is not a level of '{name}'", remedy)
        return blank
    source = binder.quantity(value, path, FINITE, MayRead.HISTORY).expression
    if source.constant is not None and source.constant not in codes:
        cause = f"{source.constant:g} is not a level of '{name}'"
        binder.problem(path, cause, f"Give one of {listing(levels, 25)}.")
        return blank
    return _coded(source, codes)


def _listed(
    binder: Binder, levels: list[str], values: dict[str, float | str], path: KeyPath
) -> list[Expression]:
    """Whoever is in none of the listed levels is in the one that is left out."""
    for level in values:
        if level not in levels:
            binder.problem((*path, level), f"unknown level '{level}'", suggest(level, levels))
    shares = {
        level: binder.quantity(value, (*path, level), PROBABILITY, MayRead.HISTORY).expression
        for level, value in values.items()
    }
    total, unlisted = _sum([*shares.values()]), [level for level in levels if level not in shares]
    if len(unlisted) > 1 and total.constant != 1:
        cause = f"nothing says whether the patient is {' or '.join(unlisted)}"
        binder.problem(path, cause, "List every level but one.")
    rest = apply("-", ONE, total)
    excess = apply("-", total, ONE)
    sound = apply("<", excess if unlisted else apply("abs", excess), constant(1e-9))
    for share in shares.values():
        sound = apply("*", sound, apply(">=", share, ZERO))
    if sound.constant == 0:
        cause = f"the levels add up to {total.constant:g}"
        binder.problem(path, cause, "Make exactly one of them 1 and the others 0.")
        sound = ONE
    shares |= dict.fromkeys(unlisted[:1], rest)
    return [apply("if", sound, shares.get(level, ZERO), constant(np.nan)) for level in levels[1:]]


def _coded(source: Expression, codes: Sequence[float]) -> list[Expression]:
    """Indicators of every code but the first. A value that is no code makes them NaN."""
    matches = [apply("==", source, constant(code)) for code in codes]
    return [apply("if", _sum(matches), match, constant(np.nan)) for match in matches[1:]]


def _sum(parts: Sequence[Expression]) -> Expression:
    return reduce(partial(apply, "+"), parts) if parts else ZERO


def _dot(weights: Sequence[Expression], values: Sequence[Expression]) -> Expression:
    pairs = zip(weights, values, strict=True)
    return _sum([v if w.constant == 1 else apply("*", w, v) for w, v in pairs if w.constant != 0])
