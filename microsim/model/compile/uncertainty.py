"""A scenario's distributions and its fits' covariances, checked and ready to draw from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import scipy
from numpy.typing import NDArray

from microsim.errors import listing, suggest
from microsim.model.compile.binder import Binder
from microsim.model.compile.curves.fit import labelled_fits
from microsim.model.compile.joint.fits import Estimated, correlated, drawn_together
from microsim.model.compile.joint.rows import bind_rows, from_rows, with_aligned_draws
from microsim.model.compile.names import BROKEN
from microsim.model.ir import distributions
from microsim.model.ir.branching import SUM_TOLERANCE
from microsim.model.ir.expressions import Number, ParameterValue, Stated
from microsim.model.ir.traversal import walk
from microsim.model.uncertainty import Uncertain
from microsim.numeric import NON_NEGATIVE, Z95, Domain, Floats
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.scenario.files import TABLE_OPTIONS
from microsim.scenario.fit_file import Fit
from microsim.scenario.samples import Sample
from microsim.scenario.schema.basics import given_keys

_LIMIT = Domain("one number", -np.inf, np.inf)
_OF_ROWS = ("columns", "labels", "index", "weight", "where", "draw", "by", "column")
_WIDTH_95 = 2 * Z95
_TAILS = np.array([0.025, 0.975])


def multivariate_normal(label: str, means: dict[str, float], covariance: Floats) -> Uncertain:
    """Parameters drawn together. Raises ValueError unless the covariance is positive definite."""
    values, covariance = np.array(list(means.values())), np.asarray(covariance, dtype=float)
    if covariance.shape != (len(values),) * 2 or not np.isfinite(covariance).all():
        raise ValueError(f"is not a {len(values)} by {len(values)} table of numbers")
    scale = np.sqrt(np.abs(np.outer(np.diag(covariance), np.diag(covariance))))
    if np.any(np.abs(covariance - covariance.T) > 1e-6 * scale):
        raise ValueError("is not symmetric")
    try:
        root = np.asarray(np.linalg.cholesky(covariance), dtype=float)
    except np.linalg.LinAlgError:
        raise ValueError("is not positive definite") from None
    quantile = partial(correlated, values, root)
    moved = partial(_shifted, values, np.diag(np.diag(covariance)))
    return Uncertain(label, tuple(means), values, "multivariate_normal", quantile, moved=moved)


def _fitted(label: str, means: dict[str, float], fit: Fit) -> Uncertain:
    """A fit's coefficients, drawn together from a normal distribution with its covariance.

    In a one-way analysis a covariate's effect moves alone, and a curve's parameter leads the
    others, since those are too strongly correlated for one to mean anything with the rest held
    still. So are the effects of numbers that are far from 0, such as ages. Where those explain over
    80% of the variance of a curve's parameter, they move with the curve.
    """
    covariance, size = np.array(fit.covariance), len(fit.form.parameters)
    group = multivariate_normal(label, means, covariance)
    baseline = len(means) - sum(len(covariate.terms) for covariate in fit.covariates)
    curve = np.arange(len(means))
    curve[:baseline] //= size
    is_number = [not (own.levels or own.product) for own in fit.covariates for _ in own.terms]
    numbers = baseline + np.flatnonzero(is_number)
    shared = covariance[:baseline, numbers]
    explained = shared @ np.linalg.pinv(covariance[np.ix_(numbers, numbers)]) @ shared.T
    if np.any(np.diag(explained) > 0.8 * np.diag(covariance)[:baseline]):
        curve[:baseline], curve[numbers] = 0, 0
    followed = np.where(curve[:, None] == curve, covariance, 0)
    moved, faulty = partial(_shifted, group.values, followed), partial(_faulty, fit, baseline)
    return replace(group, moved=moved, faulty=faulty)


@np.errstate(all="ignore")
def _faulty(fit: Fit, baseline: int, coefficients: Floats) -> bool:
    """Whether some curve is invalid. Where covariates act, any value is valid, so 0 stands in."""
    form = fit.form
    curves = coefficients[:baseline].reshape(-1, len(form.parameters), coefficients.shape[1]).copy()
    if fit.covariates:
        # A spline's slopes must stay, since they decide whether its hazard is positive.
        others = () if fit.family == "spline" else fit.acted_on
        curves[:, sorted(set(form.acted_on).union(*others))] = 0
    return any(form.build(list(curve)).fault() for curve in curves)


def bind_uncertainty(binder: Binder) -> list[Uncertain]:
    """Each distribution, joint distribution and fit, around the scenario's own parameter values."""
    scenario, found = binder.scenario, []
    owners: dict[str, str] = {}
    for name, spec in scenario.parameters.items():
        if isinstance(spec, schema.Parameter) and (single := _single(binder, name, spec)):
            found.append(single)
            owners[name] = "has a distribution of its own"
    samples = list(binder.samples.values())
    for label, joint in scenario.joint.items():
        path, before = ("joint", label), len(binder.problems)
        for name in joint.parameters:
            if name not in scenario.parameters:
                binder.problem(
                    path, f"unknown parameter '{name}'", suggest(name, scenario.parameters)
                )
            elif name in owners:
                binder.problem(
                    path, f"'{name}' already {owners[name]}", "Give it one distribution."
                )
            owners[name] = f"is in the joint distribution '{label}'"
        if len(binder.problems) == before and (together := _joint(binder, label, joint)):
            if isinstance(together, Sample):
                samples.append(together)
                together = from_rows(together)
            found.append(replace(together, held=binder.variant.replaced))
    with binder.collecting():
        found = with_aligned_draws(binder, found, samples)
    _check_centres(binder, found)
    fits, fitted = labelled_fits(binder.files), []
    for group in [group for group in found if group.distribution == "multivariate_normal"]:
        if (joint := scenario.joint[group.label]).paired and joint.covariance:
            found.remove(group)
            fitted.append(Estimated(group, joint.covariance, joint.paired))
    for label, means in binder.coefficients.items():
        try:
            if not np.any((fit := fits[label]).covariance):  # It was imported without one.
                continue
            fitted.append(Estimated(_fitted(label, means, fit), fit.covariance, fit.paired))
        except ValueError as error:  # The estimates can still be run, though not drawn.
            found.append(Uncertain.undrawable(label, f"its covariance {error}"))
    return found + drawn_together(fitted)


def _check_centres(binder: Binder, found: list[Uncertain]) -> None:
    """Refuse a distribution on a parameter whose expression names others that vary.

    A draw replaces the whole expression, which would then follow none of them.
    """
    scenario = binder.scenario
    uncertain = {name for group in found for name in group.drawn}
    moving = uncertain.union(*(strategy.set for strategy in scenario.strategies.values()))
    stated = sorted(uncertain.intersection(scenario.parameters))
    for name in (n for n in stated if isinstance(scenario.value_of(n), str)):
        alone = Binder(scenario, None, binder.origins, binder.files)
        named = {found.name for found in walk(alone.parameter(name, None), ParameterValue)}
        if lost := sorted(named & moving - {name}):
            cause = (
                f"'{name}' has a distribution, so its draws would not follow {listing(lost)} "
                "from one draw or strategy to another"
            )
            remedy = "Give the distribution to a factor of its own, such as one with value 1."
            binder.problem(("parameters", name), cause, remedy)


def _value(binder: Binder, name: str) -> float:
    value = binder.scenario.value_of(name)
    constant = binder.translate(value, ("parameters", name)).constant
    if constant is None or not np.isfinite(constant):
        cause = "an uncertain parameter's value is not one finite number"
        binder.problem(("parameters", name), cause, "Give the distribution to a number within it.")
        return 0.5
    return float(constant)


def _figure(binder: Binder, name: str, key: str, value: float) -> float | None:
    """A parameter's `se` or a limit, if it has one. Its expression may read `value`."""
    if (stated := getattr(binder.scenario.parameters[name], key)) is None:
        return None
    path = ("parameters", name, key)
    own = {} if "value" in binder.scenario.parameters else {"value": Number(value)}
    found = binder.translate(stated, path, None, **own)
    binder.stated.append(Stated((found,), path))
    domain = NON_NEGATIVE if key == "se" else _LIMIT
    if found is not BROKEN and (
        found.is_text or found.constant is None or not domain.holds(found.constant)
    ):
        binder.problem(path, f"{stated!r} does not fit here", f"Give {domain.description}.")
    return None if found.constant is None else float(found.constant)


def _single(binder: Binder, name: str, spec: schema.Parameter) -> Uncertain | None:
    """A parameter's own distribution. None if it has none, or a fault, which is noted."""
    path: KeyPath = ("parameters", name)
    if all(key is None for key in (spec.distribution, spec.se, spec.lower, spec.upper)):
        return None
    value, before = _value(binder, name), len(binder.problems)
    se, *bounds = (_figure(binder, name, key, value) for key in ("se", "lower", "upper"))
    interval = [bound for bound in bounds if bound is not None]
    if len(binder.problems) > before:
        return None
    if len(interval) == 2:
        binder.stated_ranges[name] = interval[0], interval[1]
    try:
        if len(interval) == 1:
            raise ValueError("takes `se`, or else both `lower` and `upper`")
        if interval and not (interval[0] <= value <= interval[1] and interval[0] < interval[1]):
            raise ValueError(f"needs lower <= {value:g} <= upper")
        if spec.distribution is None:
            if se is not None:
                raise ValueError("is not named, though `se` is given")
            return None  # Only a range, for one-way analysis.
        if se is not None and interval:  # The limits are then only for one-way analysis.
            se, interval = (None, interval) if spec.distribution == "uniform" else (se, [])
        quantile = _quantile(spec.distribution, value, se, interval)
    except ValueError as error:
        kind = f"{spec.distribution} " if spec.distribution else ""
        cause = f"the {kind}distribution of '{name}' {error}"
        binder.problem(path, cause, "Correct its figures, or choose another distribution.")
        return None
    return Uncertain(name, (name,), np.array([value]), spec.distribution, quantile)


def _quantile(
    kind: str, value: float, se: float | None, interval: list[float]
) -> Callable[[Floats], Floats]:
    """The quantile function of a parameter's distribution. Raises ValueError if it can have none.

    `value` is the mean, except that a log-normal given by an interval has it as its median.
    """
    if se is None and not interval:
        raise ValueError("needs `se`, or `lower` and `upper`")
    if kind in ("beta", "gamma", "lognormal") and (value <= 0 or min(interval, default=1) < 0):
        raise ValueError("needs values above 0")
    if kind == "beta" and (value >= 1 or max(interval, default=0) > 1):
        raise ValueError("needs values below 1")
    if kind == "uniform":
        low, high = interval or (value - 3**0.5 * (se or 0), value + 3**0.5 * (se or 0))
        return partial(distributions.uniform, low=low, high=high)
    if kind == "lognormal" and interval:
        if interval[0] == 0:
            raise ValueError("needs values above 0")
        variance = (np.log(interval[1] / interval[0]) / _WIDTH_95) ** 2
        value = value * np.exp(variance / 2)
        se = value * np.sqrt(np.expm1(variance))
    if kind == "normal":
        se = (interval[1] - interval[0]) / _WIDTH_95 if se is None else se
        return partial(
            distributions.normal, mean=value, sd=np.float64(se), low=-np.inf, high=np.inf
        )
    function = {
        "beta": distributions.beta,
        "gamma": distributions.gamma,
        "lognormal": distributions.lognormal,
    }[kind]
    largest = np.sqrt(value * (1 - value)) if kind == "beta" else 3 * value
    if se is None:
        se = _se_for_width(partial(function, _TAILS, value), interval[1] - interval[0], largest)
    if kind == "beta" and se >= largest:
        raise ValueError(
            f"cannot have an se of {se:g}: with mean {value:g} it is below {largest:.4g}"
        )
    return partial(function, mean=value, sd=np.float64(se))


def _se_for_width(tails: Callable[[float], Floats], width: float, largest: float) -> float:
    """The least standard error, below `largest`, at which the central 95% is `width` wide."""
    from scipy.optimize import brentq

    def excess(se: float) -> float:
        return float(np.diff(tails(se))[0] - width)

    candidates = largest * np.linspace(0.01, 0.99, 99)
    if (enough := next((se for se in candidates if excess(se) > 0), None)) is None:
        raise ValueError("cannot have so wide an interval")
    return float(brentq(excess, min(width / 100, enough / 2), enough, xtol=1e-12 * width))


def _joint(binder: Binder, label: str, spec: schema.Joint) -> Uncertain | Sample | None:
    """A joint's distribution, or the sample behind it. None if it has a fault, which is noted."""
    path, means = ("joint", label), {name: _value(binder, name) for name in spec.parameters}
    given = given_keys(spec, "distribution", "parameters", "source", "description")
    needed = {{"dirichlet": "n", "rows": "file"}.get(spec.distribution, "covariance")}
    optional = set() if spec.distribution == "dirichlet" else {"paired"}
    what = f"a {spec.distribution} distribution"
    if spec.distribution == "rows":
        optional, what = {*_OF_ROWS, *TABLE_OPTIONS}, "a table's rows (the default `distribution`)"
    if not binder.keys_fit(given, needed, optional, path, what):
        return None
    values = np.array(list(means.values()))
    if spec.file is not None:
        with binder.collecting():
            return bind_rows(binder, label, spec, values)
        return None
    if spec.n is not None:
        if values.min() < 0 or values.sum() == 0:
            binder.problem(path, f"a share in '{label}' is negative, or all are 0", "Correct them.")
        held = np.array([name in binder.variant.replaced for name in means])
        quantile = partial(_dirichlet, values, held, spec.n)
        moved = partial(_one_share, values, held, spec.n)
        return Uncertain(label, (*means,), values, "dirichlet", quantile, moved=moved)
    try:
        rows = spec.covariance or []
        square = all(len(row) == len(rows) for row in rows)
        return multivariate_normal(label, means, np.array(rows if square else []))
    except ValueError as error:
        cause = f"the covariance of '{label}' {error}"
        binder.problem(
            (*path, "covariance"), cause, "Check it against its source, at full precision."
        )
        return None


def _shifted(means: Floats, covariance: Floats, index: int, probabilities: Floats) -> Floats:
    """One normal variable at its quantiles, and the others at their means given that."""
    slopes = covariance[index] / np.sqrt(covariance[index, index])
    return np.asarray(means[:, None] + np.outer(slopes, scipy.special.ndtri(probabilities)))


def _one_share(
    shares: Floats, held: NDArray[np.bool_], n: float, index: int, probabilities: Floats
) -> Floats:
    """One share at its quantiles. The others that are not `held` keep their proportions."""
    order = np.roll(np.arange(len(shares)), -index)  # The first to be drawn has its own marginal.
    uniforms = np.broadcast_to(probabilities, (len(shares), len(probabilities)))
    share = _dirichlet(shares[order], held[order], n, uniforms)[0]
    rest = shares[~held].sum() + _unlisted(shares) - shares[index]
    values = np.repeat(shares[:, None], len(probabilities), axis=1)
    if rest > 0:
        values[~held] *= 1 + (shares[index] - share) / rest
    values[index] = share
    return values


def _unlisted(shares: Floats) -> float:
    """What the shares leave of 1, which is 0 if they sum to that or more."""
    return float(1 - shares.sum()) if shares.sum() < 1 - SUM_TOLERANCE else 0.0


def _dirichlet(shares: Floats, held: NDArray[np.bool_], n: float, uniforms: Floats) -> Floats:
    """Draws from a Dirichlet distribution with these mean shares and `n` observations.

    Each share takes a beta-distributed part of what those before it have left. What the shares
    leave of 1 is a category too. Those `held` keep their values, as does a share of 0.
    """
    unlisted = _unlisted(shares)
    weight = n / (shares.sum() + unlisted)
    free = np.flatnonzero(~held & (shares > 0))
    drawn = np.repeat(shares[:, None], uniforms.shape[1], axis=1)
    left = shares[free].sum() + unlisted
    for turn, index in enumerate(free, 1):
        later = shares[free[turn:]].sum() + unlisted
        part = scipy.special.betaincinv(weight * shares[index], weight * later, uniforms[index])
        drawn[index] = left * part if later else left
        left = left - drawn[index]
    return drawn
