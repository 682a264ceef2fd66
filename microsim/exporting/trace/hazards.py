"""Each family's cumulative hazard in its textbook form.

The engines' own forms reach their limits through infinities, which a spreadsheet does not have. A
family that is not listed here is written as its own `cumulative`.
"""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, cast

import numpy as np

from microsim import hazards
from microsim.exporting.terms.book import InputFacts, Topic, cannot_export
from microsim.exporting.terms.term import (
    Ago,
    Listed,
    Term,
    Value,
    ago,
    apply,
    axis_of,
    choose,
    total,
)
from microsim.exporting.trace.reader import Patient, Reader
from microsim.hazards import Family
from microsim.hazards.accelerated import Accelerated
from microsim.hazards.composite import NOBODY_LEFT, KaplanMeier, Shifted, Splice
from microsim.hazards.normal import Normal
from microsim.hazards.piecewise import Mortality
from microsim.hazards.proportional import Proportional
from microsim.model.ir.timings.curve import Curve
from microsim.numeric import PROBABILITY, Domain

_TINY = 1e-300
_ONE_SEX = Domain("0, since a life table takes each patient to be of one sex", 0, 0)
_FEW_PIECES = 3
"""More pieces than this are looked up in a table."""
_SO_FAR = "Cumulative hazard"
_REACHED = 1e-10
"""A time this much short of a step of an observed curve has reached it."""


class Hazard:
    """A curve for one kind of patient, with its parameters as terms."""

    def __init__(self, reader: Reader, curve: Curve, who: Patient) -> None:
        if not curve.is_built_in:
            remedy = "Give one of microsim's families, or a piecewise hazard that follows it."
            raise cannot_export("this hazard is a Python object", curve.place, remedy)
        self._reader, self._book, self._who = reader, reader.book, who
        self._label, self._path = reader.describe(curve.place), reader.path_of(curve.place)
        self.family = self._made(curve)

    def cumulative(self, t: Value) -> Value:
        """H(t), in a column of its own."""
        value, label = self._cumulative(self.family, t), f"{self._label}: cumulative hazard"
        rows = value.rows if isinstance(value, Ago) else 0
        return ago(self._book.cell(ago(value, -rows), label, Topic.CURVES, self._who.about), rows)

    def _noted(self, value: Value, what: str) -> Value:
        return self._book.note(value, f"{self._label}: {what}", Topic.CURVES, self._who.about)

    def _made(self, curve: Curve) -> Family:
        def read(part: Any) -> Any:
            if isinstance(part, tuple):
                return tuple(map(read, part))
            if isinstance(part, Curve):
                return self._made(part)
            value = self._reader.quantity(part, self._who)
            return value if isinstance(value, Term) else np.float64(value)

        with np.errstate(all="ignore"):
            family = curve.make(**{name: read(part) for name, part in curve.arguments.items()})
        return cast(Family, self._with_inputs(family, all_numbers=not curve.arguments))

    def _with_inputs(self, family: Any, all_numbers: bool) -> Any:
        """The family with its parameters labelled, and with inputs for those that no expression
        gave: a fit's knots, and all of a family that was made in Python."""

        def own(name: str, value: Any, is_input: bool) -> Any:
            if isinstance(value, Family):
                return self._with_inputs(value, all_numbers)
            if isinstance(value, Sequence):
                return [own(f"{name} {n}", each, is_input) for n, each in enumerate(value, 1)]
            if isinstance(value, Term) or not is_input:
                return self._noted(value, name)
            facts = InputFacts(f"{self._label}: {name}", "", self._path)
            return self._book.input((self._path, name, float(value)), value, facts)

        changes = {
            name: own(name, value, all_numbers or name == "knots")
            for name in (field.name for field in dataclasses.fields(family))
            if isinstance(value := getattr(family, name), Family) or name in family.domains
        }
        return dataclasses.replace(family, **changes) if changes else family

    def _cumulative(self, family: Family, t: Value) -> Value:
        inner, started = self._cumulative, t > 0
        match family:
            case hazards.Gompertz(shape, rate):
                grown = apply("/", rate, shape) * (np.exp(shape * t) - 1)
                return choose(shape == 0, rate * t, grown)
            case hazards.LogNormal(meanlog, sdlog):
                return choose(started, _normal((_log(t) - meanlog) / sdlog), 0.0)
            case hazards.LogLogistic(shape, scale):
                return np.log(1 + (t / scale) ** shape)
            case Normal(mean, sd):
                return _normal((t - mean) / sd) - _normal(-mean / sd)
            case hazards.Gamma(shape, rate):
                return self._gamma_tail(shape, rate * t)
            case hazards.GeneralisedGamma():
                return choose(started, self._generalised_gamma(family, t), 0.0)
            case hazards.Spline():
                return choose(started, self._spline(family, t), 0.0)
            case hazards.Piecewise(times, rates):
                return self._piecewise(times, rates, t)
            case hazards.MixtureCure(cure, uncured):
                left = np.exp(-self._noted(inner(uncured, t), "cumulative hazard of the uncured"))
                return -_log(cure + (1 - cure) * left)
            case Accelerated(base, ratio):
                return inner(base, t / ratio)
            case Proportional(base, ratio):
                return ratio * inner(base, t)
            case Shifted(base, start):
                start, until = (apply("max", time, 0) for time in (start, start + t))
                return inner(base, until) - self._noted(
                    inner(base, start), "hazard before the start"
                )
            case Splice(first, until, then):
                early = self._part("up to the switch", first, apply("min", t, until))
                late = self._part("after the switch", then, apply("max", t, until))
                return early + late - self._part("of the later part at the switch", then, until)
            case hazards.LifeTable(Mortality() as men, Mortality() as women, male):
                if men is women:
                    return self._life_table(men, "", t)
                self._book.require(male * (1 - male), _ONE_SEX, "male times (1 - male)")
                return choose(
                    male == 1,
                    self._life_table(men, ", men", t),
                    self._life_table(women, ", women", t),
                )
            case KaplanMeier():
                return self._observed(family, t)
        return family.cumulative(t)

    def _part(self, which: str, family: Family, t: Value) -> Value:
        """The cumulative hazard of a part of a splice, whose labels say which part it is."""
        part = copy.copy(self)
        part._label = f"{self._label}, {which}"
        return part._noted(part._cumulative(family, t), "cumulative hazard")

    def _gamma_tail(self, shape: Value, x: Value) -> Value:
        """-log Q(shape, x), by Legendre's continued fraction where 1 - P would lose its digits."""
        left = self._noted(1 - apply("gammainc", shape, x), "gamma survival")
        far, fraction = apply("max", x, shape + 1), 0.0
        for n in range(5, 0, -1):
            fraction = n * (n - shape) / (far + (2 * n + 1) - shape - fraction)
        tail = (
            far - shape * np.log(far) + apply("gammaln", shape) + np.log(far + 1 - shape - fraction)
        )
        return choose(left > 1e-6, -_log(left), self._noted(tail, "the far tail"))

    def _generalised_gamma(self, family: hazards.GeneralisedGamma, t: Value) -> Value:
        is_lognormal = abs(family.q) < 1e-6
        q = choose(is_lognormal, 1.0, family.q)
        w = self._noted(
            (_log(choose(t > 0, t, 1.0)) - family.mu) / family.sigma, "standard log time"
        )
        shape = self._noted(1 / q**2, "1 / q^2")
        x = self._noted(shape * np.exp(q * w), "gamma variable")
        skewed = choose(q > 0, self._gamma_tail(shape, x), -_log(apply("gammainc", shape, x)))
        return choose(is_lognormal, _normal(w), skewed)

    def _spline(self, family: hazards.Spline, t: Value) -> Value:
        """Royston and Parmar's natural cubic spline of log time, through its link."""
        x, (first, *inner, last) = self._noted(_log(t), "log time"), family.knots

        def cube(knot: Value) -> Value:
            return apply("max", x - knot, 0) ** 3

        terms = [1.0, x]
        for number, knot in enumerate(inner, 2):
            weight = (last - knot) / (last - first)
            basis = cube(knot) - weight * cube(first) - (1 - weight) * cube(last)
            terms.append(self._noted(basis, f"spline term {number}"))
        value = total(gamma * term for gamma, term in zip(family.gamma, terms, strict=True))
        value = self._noted(value, "spline")
        if family.link == "normal":
            return _normal(value)
        return np.exp(value) if family.link == "hazard" else np.log(1 + np.exp(value))

    def _piecewise(self, times: Sequence[Value], rates: Sequence[Value], t: Value) -> Value:
        if len(times) > _FEW_PIECES and not any(map(axis_of, (*times, *rates))):
            columns = {"From": times, "Rate": rates, _SO_FAR: _accumulated(times, rates)}
            return self._stepwise(self._book.table(f"{self._label}: rates", self._path, columns), t)
        pieces = zip(times, [*times[1:], math.inf], rates, strict=True)
        return total(rate * apply("max", apply("min", t, b) - a, 0) for a, b, rate in pieces)

    def _stepwise(self, table: list[Listed], t: Value) -> Value:
        """H(t) from a table whose first column holds rising times, and whose last two hold the rate
        from each and H at each."""
        row = self._noted(apply("match", t + _REACHED, table[0]), "row of its table")
        start, rate, so_far = (apply("index", own, row) for own in (table[0], *table[-2:]))
        return so_far + rate * (t - start)

    def _life_table(self, table: Mortality, sex: str, age: Value) -> Value:
        book, ages = self._book, table.ages.tolist()
        if (key := (table.ages.tobytes(), table.rates.tobytes())) not in book.curves:
            chances = [book.input((key, n), q, None) for n, q in enumerate(-np.expm1(-table.rates))]
            rates = [-np.log(apply("max", 1 - chance, 2.0**-53)) for chance in chances]
            columns = {"Age": ages, "Yearly probability of death": chances, "Rate": rates}
            columns[_SO_FAR] = _accumulated(ages, rates)
            book.curves[key] = book.table(f"Life table{sex}", self._path, columns)
            book.limits[book.curves[key][1]] = PROBABILITY
        return self._stepwise(book.curves[key], age)

    def _observed(self, curve: KaplanMeier, t: Value) -> Value:
        book, times = self._book, curve.times.tolist()
        if (
            key := (curve.times.tobytes(), curve.accumulated.tobytes(), curve.rates.tobytes())
        ) not in book.curves:
            shares = [
                book.input((key, n), s, None) for n, s in enumerate(np.exp(-curve.accumulated))
            ]
            so_far = [choose(share > 0, -np.log(share), NOBODY_LEFT) for share in shares]
            rates: list[Value] = curve.rates.tolist()
            for n in np.flatnonzero((curve.rates > 0) & (curve.rates < NOBODY_LEFT)):
                rates[n] = (so_far[n + 1] - so_far[n]) / (times[n + 1] - times[n])
            columns = {"Time": times, "Survival": shares, "Rate": rates, _SO_FAR: so_far}
            book.curves[key] = book.table(f"{self._label}: observed curve", self._path, columns)
            book.limits[survival := book.curves[key][1]] = PROBABILITY
            book.survivals.add(survival)
        return self._stepwise(book.curves[key], t)


def _accumulated(times: Sequence[Value], rates: Sequence[Value]) -> list[Value]:
    """The cumulative hazard at each of the times, from which each rate holds."""
    steps = (rate * (b - a) for (a, b), rate in zip(pairwise(times), rates, strict=False))
    return list(accumulate(steps, initial=0.0))


def _log(x: Value) -> Value:
    return apply("log", apply("max", x, _TINY))


def _normal(z: Value) -> Value:
    """The cumulative hazard of the standard normal distribution."""
    return -_log(apply("normal_cdf", -z))
