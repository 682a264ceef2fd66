"""`hazard: {fit: FILE}`: a fit file and the values of its covariates, as a curve."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator, Sequence
from functools import partial, wraps
from itertools import takewhile
from operator import eq
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from microsim.errors import InputError, listing, suggest
from microsim.hazards import Family
from microsim.hazards.forms import Form
from microsim.model.checks.catalogue import placed
from microsim.model.checks.hazards import (
    coefficients_in_doubt,
    excess_hazard_alone,
    fit_on_other_clock,
    fit_without_covariance,
    frailty_left_out,
)
from microsim.model.compile.binder import Binder, MayRead, only_when
from microsim.model.compile.names import ScenarioNames
from microsim.model.ir.expressions import ONE, ZERO, Expression, Number
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.strategy import Fault
from microsim.model.ir.timings.curve import Curve
from microsim.numeric import FINITE, PROBABILITY, Numeric
from microsim.scenario import schema
from microsim.scenario.coefficients import COLUMNS, read_coefficients
from microsim.scenario.document import KeyPath, Origins
from microsim.scenario.files import TABLE_OPTIONS, Files, beside, named_at
from microsim.scenario.fit_file import Covariate, Fit, checked, fit_label, fits_read, read_fit
from microsim.scenario.schema.basics import EventClock, given_keys
from microsim.scenario.schema.objects import Function, InMemory
from microsim.scenario.yaml_files import on_one_line
from microsim.tables.cells import NO, YES
from microsim.tables.read import MAX_TABLE_BYTES
from microsim.tables.statistical import r_contents

_OF_IMPORTS = ("family", "convention", *TABLE_OPTIONS)
"""The keys that say how to read a fit that was made elsewhere."""


def bind_fit(
    binder: Binder, spec: schema.Hazard, clock: EventClock | None, path: KeyPath, when: Expression
) -> tuple[Curve, schema.Hazard, EventClock | None, float]:
    """The curve, the hazard and clock with what the file says of them filled in, and the last time
    at which the curve is known."""
    given = given_keys(spec, *_OF_IMPORTS)
    binder.keys_fit(given, {"fit"}, {"covariates", "time_unit"}, path, "a fitted hazard")
    label, fit = stated_fit(binder, spec, path)
    _check_use(binder, fit, spec, clock, path)
    values, at = spec.covariates or {}, (*path, "covariates")
    names = [
        covariate.name
        for covariate in (fit.by, *fit.covariates)
        if covariate and not covariate.product
    ]
    for name in values:
        if name not in names:
            remedy = (
                suggest(name, dict.fromkeys(names)) if names else "Remove it: the fit has none."
            )
            binder.problem((*at, name), f"the fit has no covariate '{name}'", remedy)

    def columns(covariate: Covariate) -> list[Expression]:
        return _columns(binder, covariate, values.get(covariate.name), (*at, covariate.name))

    form, strata = fit.form, columns(fit.by) if fit.by else []
    stated = {own.name: own for own in fit.covariates if not own.product}.values()
    terms = fit.terms_from(
        {t: x for own in stated for t, x in zip(own.terms, columns(own), strict=True)}
    )
    estimates = binder.estimates(label, fit.coefficients, (*path, "fit"))
    size, first_effect = len(form.parameters), len(estimates) - len(terms)
    effects, parameters = list(zip(terms, estimates[first_effect:], fit.acted_on, strict=True)), []
    advice = " ".join(
        f"Check that '{own.name}' is always one of the fit's categories: {listing(own.levels, 25)}."
        for own in (fit.by, *fit.covariates)
        if own and own.levels
    )
    for k in range(size):
        value = _dot([1 - _sum(strata), *strata], estimates[k:first_effect:size])
        shifts = [term * effect for term, effect, acted_on in effects if k in acted_on]
        value = value + _sum(shifts) if shifts else value
        quantity = Quantity(value, FINITE, binder.place(path), advice=advice)
        parameters.append(only_when(when, quantity, estimates[k]) if value.reads else quantity)
    arguments = dict(zip(map(str, form.parameters), parameters, strict=True))
    curve = Curve(partial(_build, form), {**arguments}, binder.place(path))
    timed = schema.Hazard(time_unit=fit.time_unit or spec.time_unit)
    return curve, timed, clock or fit.clock, fit.baseline.times[-1] if fit.baseline else np.inf


def labelled_fits(files: Files, only_imported: bool = False) -> dict[str, Fit]:
    """The fits that have been read, or those from other programs, by their coefficients' label."""
    read = fits_read(files).items()
    return {
        fit_label(files, file): fit
        for file, fit in read
        if file.suffix == ".fit" or not only_imported
    }


def fitted_hazards(part: Any, path: KeyPath) -> Iterator[tuple[KeyPath, schema.Hazard]]:
    """Each hazard that names a fit within the part of a scenario at `path`, after its own path."""
    if isinstance(part, schema.Hazard) and part.fit:
        yield path, part
    elif isinstance(part, BaseModel | dict | list):
        for key, inner in enumerate(part) if isinstance(part, list) else dict(part).items():
            yield from fitted_hazards(inner, (*path, key))


def _build(form: Form, **values: Numeric) -> Family:
    return form.build([values[str(parameter)] for parameter in form.parameters])


def stated_fit(binder: Binder, spec: schema.Hazard, path: KeyPath) -> tuple[str, Fit]:
    """The fit, and a label for it that is unique and does not change when the folder moves."""
    place = binder.place((*path, "fit"))
    file = beside(spec.fit or "", place)
    how = [getattr(spec, key) for key in (*_OF_IMPORTS, "time_unit")]
    kept = binder.files.fits  # Binding again must not go back to the disk.
    if (key := (file, *how)) not in kept:
        try:
            kept[key] = _from_file(binder, spec, file, path)
        except InputError as error:
            raise named_at(place, error) from None
    file, fit = kept[key]
    return fit_label(binder.files, file), fit


def _from_file(binder: Binder, spec: schema.Hazard, file: Path, path: KeyPath) -> tuple[Path, Fit]:
    """The fit, and a path that tells it from the others in its file."""
    files, given, name = binder.files, given_keys(spec), spec.fit
    optional, member = set[str](), ""
    if isinstance(name, InMemory) and isinstance(name.value, Fit):
        files.note(file, str(name.identity))
        fit = checked(name.value, Origins())
    elif (
        not isinstance(name, InMemory)
        and (data := r_contents(files.contents(file), str(file), MAX_TABLE_BYTES))
        and not spec.family
    ):
        from microsim.scenario.flexsurv import read_flexsurv  # rdata is slow to import.

        (member, fit), optional = read_flexsurv(data, str(file), spec.sheet), optional | {"sheet"}
        exactly = member
    elif file.suffix.casefold() != ".json" and (
        spec.family or file.suffix.casefold() in (".csv", ".xlsx")
    ):
        place, optional = binder.place((*path, "fit")), optional | {*_OF_IMPORTS}
        table = files.table(
            _Coefficients(file=name, **{key: getattr(spec, key) for key in TABLE_OPTIONS}),
            place,
            COLUMNS,
        )
        fit, is_in_doubt = read_coefficients(table, spec.family, spec.convention, place)
        files.noticed += placed(coefficients_in_doubt(is_in_doubt), place)
        member = " ".join(filter(None, [spec.sheet, spec.range]))
        exactly = repr([table.sheet, fit.family, fit.source])
    else:
        fit = read_fit(file, files)
    if stray := sorted(given.intersection(_OF_IMPORTS) - optional):
        cause = f"'{stray[0]}' does not belong to a fitted hazard of this kind"
        raise InputError.at(binder.place((*path, stray[0])), cause, "Remove it.")
    files.noticed += placed(fit_without_covariance(fit), binder.place((*path, "fit")))
    if optional:
        stem = " ".join(re.findall(r"\w+", f"{file.stem} {member}"))
        folder = file.resolve() / hashlib.sha256(exactly.encode()).hexdigest()
        return folder / f"{stem}.fit", fit.model_copy(update={"time_unit": spec.time_unit})
    return file.resolve(), fit


class _Coefficients(schema.TableFile):
    rows_are_drawn = False


def _check_use(
    binder: Binder, fit: Fit, spec: schema.Hazard, clock: EventClock | None, path: KeyPath
) -> None:
    """Note where the hazard's unit or clock is missing, or differs from the fit's."""
    if fit.time_unit is None and spec.time_unit is None:
        remedy = "Give the data's `time_unit` beside `fit`, or fit again with --time-unit."
        binder.problem(path, "the fit does not say in what unit its times are", remedy)
    elif fit.time_unit and spec.time_unit not in (None, fit.time_unit):
        remedy = "Remove `time_unit`: units convert by themselves."
        binder.problem((*path, "time_unit"), f"the fit is in {fit.time_unit}", remedy)
    binder.warn((*path[:-1], "clock"), fit_on_other_clock(fit, clock))
    if fit.late_entry and not (fit.clock or clock):
        cause = "patients entered this fit late, so its clock may not start on entry to the state"
        binder.problem(path, cause, "Give the transition a `clock`: age, model or state.")
    binder.warn(path, excess_hazard_alone(fit, binder.scenario))
    binder.warn(path, frailty_left_out(fit, spec, binder.scenario))


def _columns(
    binder: Binder, covariate: Covariate, value: float | str | dict[str, Any] | None, path: KeyPath
) -> list[Expression]:
    """The patient's value in each of the covariate's terms."""
    scenario, name, levels = binder.scenario, covariate.name, covariate.levels
    blank: list[Expression] = [ZERO] * len(covariate.terms)
    sections = (scenario.parameters, scenario.population, scenario.trackers, scenario.processes)
    if value is None:
        if not any(name in section for section in sections):
            remedy = _how_to_give(binder, covariate, path)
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
    if isinstance(value, Function):
        return _by_function(binder, levels, value, path)
    text = value if isinstance(value, str) else f"{value:g}"
    if text in binder.labels or text in scenario.processes:
        labels = binder.labels.get(text) or tuple(scenario.processes[text].states)
        # A process has states in which this hazard is never read, and a tracker's labels are all
        # the scenario's texts. So only the values that patients reach are checked for those.
        if text in scenario.population and (strangers := [x for x in labels if x not in levels]):
            cause = f"the fit has no level {listing(strangers)} of '{name}'"
            binder.problem(path, cause, f"Its levels are {listing(levels, 25)}.")
        code = ScenarioNames(binder, path, None).code_of(text)
        return _coded(code, [labels.index(x) if x in labels else -1 for x in levels])
    if text in levels and any(text in section for section in sections):
        cause = f"'{text}' is both a level of '{name}' and a name in the scenario"
        remedy = (
            f"In `covariates`, write {name}: {{{text}: {text}}} to use that name's value, "
            f"or {name}: {{{text}: 1}} to give everyone this level."
        )
        binder.problem(path, cause, remedy)
        return blank
    if text in levels:
        return [Number(level == text) for level in levels[1:]]
    try:
        codes = _as_numbers(levels)
    except ValueError:
        remedy = (
            f"Give one of {listing(levels, 25)}, a categorical attribute, or {{LEVEL: 1 or 0}}."
        )
        binder.problem(path, f"'{text}' is not a level of '{name}'", remedy)
        return blank
    source = binder.quantity(value, path, FINITE, MayRead.HISTORY).expression
    known = binder.require(path, _no_level, source, name, levels)
    return _coded(source, codes) if known else blank


def _how_to_give(binder: Binder, covariate: Covariate, path: KeyPath) -> str:
    """The remedy for a covariate that has no value. It quotes what a replaced hazard had."""
    name, levels = covariate.name, covariate.levels
    inherited = binder.files.layers.covariates
    if places := [at for at, values in inherited.items() if name in values]:
        nearest = max(places, key=lambda at: len([*takewhile(bool, map(eq, at, path))]))
        return (
            "A new hazard replaces the base's whole, so write its covariates again beside `fit`. "
            f"The base has `covariates: {on_one_line(inherited[nearest])}`."
        )
    if not levels:
        return (
            f"Add `covariates: {{{name}: ...}}` with a number or an expression, or add it to "
            "`population`."
        )
    return (
        f"Add `covariates: {{{name}: ...}}` with one of {listing(levels)}, or add it to "
        "`population`. If it differs by strategy, write "
        f"`covariates: {on_one_line({name: {levels[-1]: 'treated'}})}`, where `treated` is a "
        "parameter that each strategy sets to 1 or 0."
    )


def _by_function(
    binder: Binder, levels: list[str], function: Function, path: KeyPath
) -> list[Expression]:
    """The indicators of the level that a function gives, as text or as a number."""

    @wraps(function.value)
    def position(*values: Any, **named: Any) -> int:
        level = function.value(*values, **named)
        if (text := level if isinstance(level, str) else f"{level:g}") not in levels:
            raise ValueError(f"'{text}' is not one of the fit's levels: {listing(levels, 25)}")
        return levels.index(text)

    source = binder.quantity(Function(position), path, FINITE, MayRead.HISTORY).expression
    return _coded(source, range(len(levels)))


def _as_numbers(levels: list[str]) -> list[float]:
    """Yes and no are 1 and 0, as in a column of data. Raises `ValueError` for other words."""
    words = [level.casefold() for level in levels]
    if len(words) == 2 and YES.intersection(words) and NO.intersection(words):
        return [float(word in YES) for word in words]
    return [float(level) for level in levels]


def _no_level(value: Expression, name: str, levels: list[str]) -> Fault:
    if value.constant is None or value.constant in _as_numbers(levels):
        return None
    cause = f"{value.constant:g} is not a level of '{name}'"
    return cause, f"Give one of {listing(levels, 25)}."


def _listed(
    binder: Binder, levels: list[str], values: dict[str, float | str], path: KeyPath
) -> list[Expression]:
    """The indicators of every level but the first, from `{level: whether it applies}`.

    Whoever is in none of the listed levels is in the one that is left out.
    """
    for level in values:
        if level not in levels:
            binder.problem((*path, level), f"unknown level '{level}'", suggest(level, levels))
    shares = {
        level: binder.quantity(value, (*path, level), PROBABILITY, MayRead.HISTORY).expression
        for level, value in values.items()
    }
    total, unlisted = _sum([*shares.values()]), [level for level in levels if level not in shares]
    sound = (total - 1 if unlisted else (total - 1).apply("abs")).apply("<", 1e-9)
    for share in shares.values():
        sound = sound * share.apply(">=", 0)
    if not binder.require(path, _no_one_level, total, sound, *unlisted):
        sound = ONE
    shares |= dict.fromkeys(unlisted[:1], 1 - total)
    return [sound.choose(shares.get(level, ZERO), np.nan) for level in levels[1:]]


def _no_one_level(total: Expression, sound: Expression, *unlisted: str) -> Fault:
    if len(unlisted) > 1 and total.constant != 1:
        cause = f"nothing says whether the patient is {' or '.join(unlisted)}"
        return cause, "List every level but one."
    if sound.constant == 0:
        cause = f"the levels add up to {total.constant:g}"
        return cause, "Make exactly one of them 1 and the others 0."
    return None


def _coded(source: Expression, codes: Sequence[float]) -> list[Expression]:
    """Indicators of every code but the first. A value that is no code makes them NaN."""
    matches = [source.apply("==", code) for code in codes]
    return [_sum(matches).choose(match, np.nan) for match in matches[1:]]


def _sum(parts: Sequence[Expression]) -> Expression:
    return sum(parts[1:], start=parts[0]) if parts else ZERO


def _dot(weights: Sequence[Expression], values: Sequence[Expression]) -> Expression:
    return _sum([weight * value for weight, value in zip(weights, values, strict=True)])
