"""A table of a survival model's coefficients, as flexsurv, survreg or Stata's streg gives them."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from microsim.errors import InputError, Place, listing, suggest
from microsim.hazards.forms import FORMS, standard_forms
from microsim.numeric import Floats
from microsim.scenario.fit_file import Covariate, Fit, imported
from microsim.tables import Table
from microsim.tables.cells import plain_name
from microsim.tables.columns import find_column, numbers_its_rows

_TERMS = ("term", "parameter", "name", "variable", "parm", "coefficient")
_ESTIMATES: tuple[str, ...] = ("estimate", "est", "coef", "coefficient", "coefficients")
_ESTIMATES += ("value", "mean", "b", "beta")
COLUMNS = ("term", "estimate")
_OF_STATA = {
    "ln_p": ("shape", 1),
    "gamma": ("shape", 1),
    "lngamma": ("shape", -1),
    "ln_gam": ("shape", -1),
    "lnsigma": ("sigma", 1),
    "ln_sig": ("sigma", 1),
    "kappa": ("q", 1),
}
"""Our name for each of streg's ancillary parameters, and the sign that turns it into ours."""
_PROPORTIONAL: tuple[str, ...] = ("weibull_ph", "gompertz")
_ACCELERATED = ("weibull", "lognormal", "loglogistic", "gengamma")
_OMITTED = re.compile(r"(^|#)\d*[bo]+\.")
"""How streg marks a factor's base level, or a collinear term."""
_COVARIANCE = re.compile(r"(?<![a-z])(v?cov|varcov|(co)?variances?)(?![a-z])")
_DERIVED = {"p", "1/p", "sigma"}
"""What streg prints below the estimates, and works out from them."""


class _Term(NamedTuple):
    """What a row of the table is to us."""

    parameter: str
    covariate: str | None
    sign: int = 1


class Coefficients(NamedTuple):
    """The fit that a table of coefficients gives."""

    fit: Fit
    is_in_doubt: bool
    """Whether its positive parameters may be on their natural scale, and not be logs."""


def read_coefficients(
    table: Table, family: str | None, convention: str | None, place: Place
) -> Coefficients:
    """The fit that has these coefficients, with no time unit. Raises `InputError` for a table whose
    meaning cannot be told."""
    if family not in standard_forms():
        cause = f"a table cannot give a {family} fit" if family else "a table needs its `family`"
        raise InputError.at(place, cause, suggest(family or "?", standard_forms()))
    names, estimate = _terms_and_estimates(table, place)
    convention = convention or _convention(names, family, place)
    family, terms = _terms(names, family, convention, place)
    form, own = FORMS[family], [term for term in terms if term]
    kept = [row for row, term in enumerate(terms) if term]
    values = table.select(np.array(kept)).numbers(estimate)
    covariance = _covariance(table, names, kept, estimate, place)

    parameters = [parameter.name for parameter in form.parameters]
    if sorted(term.parameter for term in own if term.covariate is None) != sorted(parameters):
        program = convention or "flexsurv"
        cause = f"the terms {listing(names, 12)} are not those of a {family} model in {program}"
        raise InputError.at(place, cause, "Check the `family`, and give a row for each parameter.")
    baseline = {term.parameter: row for row, term in enumerate(own) if term.covariate is None}
    logged = [baseline[p.name] for p in form.parameters if p.scale == "log"]
    is_natural: bool | None = convention == "flexsurv_natural"
    if convention is None and np.all(values[logged] > 0) and not any(map(_is_logged, names)):
        is_natural = _looks_natural(table, estimate, logged, covariance)
    if is_natural:
        if np.any(values[logged] <= 0):
            cause = "a parameter that must be positive is not"
            raise InputError.at(place, cause, "Check the `convention`.")
        values[logged] = np.log(values[logged])

    effects = [row for row, term in enumerate(own) if term.covariate is not None]
    location = parameters[form.acted_on[0]]
    covariates = [
        Covariate(name=str(name), on=None if parameter == location else parameter)
        for parameter, name, _ in map(own.__getitem__, effects)
    ]
    order, signs = [*map(baseline.__getitem__, parameters), *effects], [t.sign for t in own]
    covariance = (covariance * np.outer(signs, signs))[np.ix_(order, order)]
    source = "flexsurv_natural" if is_natural else convention or "flexsurv"
    keys = {"family": family, "covariates": covariates, "source": source}
    return Coefficients(imported((values * signs)[order], covariance, **keys), is_natural is None)


def _terms_and_estimates(table: Table, place: Place) -> tuple[list[str], str]:
    """The name of each row's term, and the heading of the estimates."""
    texts = [
        heading
        for number, heading in enumerate(table.header)
        if not (table.holds_numbers(heading) or numbers_its_rows(table, number))
    ]
    column = next((c for c in texts if plain_name(c) in _TERMS), (texts or table.header)[0])
    names = list(table.labels(column))
    repeated = (names.count(name) > 1 for name in names)
    table.refuse(column, repeated, "this term is repeated", "Give one model's rows, each once.")
    others = {plain_name(c).strip("."): c for c in reversed(table.header) if c != column}
    if (estimate := next((others[name] for name in _ESTIMATES if name in others), None)) is None:
        cause = f"no column holds the estimates ({listing(table.header)})"
        remedy = "Head it estimate. Give coefficients, and not ratios: in Stata, add nohr."
        raise InputError.at(place, cause, remedy)
    return names, estimate


def _convention(names: list[str], family: str, place: Place) -> str | None:
    """Which program the terms' names show. None is flexsurv, on a scale still to be judged."""
    if "intercept" in map(_plain, names):
        return "survreg"
    if not any(name.endswith("_cons") for name in names):
        return None
    if family in ("weibull", "exponential"):
        cause = f"streg fits a {family} model in two metrics, and the table does not say which"
        remedy = (
            "Give `convention: streg_ph`, or `streg_aft` if it was fitted with the option time."
        )
        raise InputError.at(place, cause, remedy)
    return "streg_ph" if family in ("weibull_ph", "gompertz") else "streg_aft"


def _terms(
    names: list[str], family: str, convention: str | None, place: Place
) -> tuple[str, list[_Term | None]]:
    """Our family, and the meaning of each row. A row that is no estimate has none."""
    is_ph = convention == "streg_ph"
    if convention in ("survreg", "streg_ph", "streg_aft"):
        family = "weibull_ph" if is_ph and family == "weibull" else family
        possible = _PROPORTIONAL if is_ph else _ACCELERATED
        if family not in ("exponential", *possible):
            remedy = f"Give exponential, or one of {listing(possible)}."
            raise InputError.at(place, f"{convention} does not fit the family {family}", remedy)
    form = FORMS[family]
    parameters = [parameter.name for parameter in form.parameters]
    location = parameters[form.acted_on[0]]
    if convention in (None, "flexsurv", "flexsurv_natural"):
        return family, [_of_flexsurv(name, family, parameters, location) for name in names]
    sign = -1 if family == "exponential" and not is_ph else 1  # A longer time is a lower rate.
    spread = "sdlog" if family == "lognormal" else "sigma"
    terms: list[_Term | None] = []
    for name in names:
        if convention == "survreg":
            if _plain(name) == "scale":
                cause = "the row 'scale' may hold survreg's scale, or its logarithm"
                raise InputError.at(place, cause, "Give the logarithm, in a row named Log(scale).")
            other = _Term("shape", None, -1) if "shape" in parameters else _Term(spread, None)
            main = _Term(location, None if _plain(name) == "intercept" else name, sign)
            terms.append(other if _plain(name) == "log_scale" else main)
            continue
        equation, _, variable = name.lstrip("/:").rpartition(":")
        if variable in _OF_STATA and not equation:
            equation, variable = variable, "_cons"
        covariate = None if variable == "_cons" else variable
        parameter, own_sign = _OF_STATA.get(equation, (location, sign))
        derived = variable in _DERIVED or (equation == "gamma" and family == "loglogistic")
        is_omitted = _OMITTED.search(variable)
        term = _Term(spread if parameter == "sigma" else parameter, covariate, own_sign)
        terms.append(None if derived or is_omitted else term)
    return family, terms


def _of_flexsurv(name: str, family: str, parameters: list[str], location: str) -> _Term:
    def ours(theirs: str) -> str | None:
        theirs = _plain(theirs).removeprefix("log_")
        theirs = "rate" if (family, theirs) == ("weibull_ph", "scale") else theirs
        return theirs if theirs in parameters else None

    if parameter := ours(name):
        return _Term(parameter, None)
    if (inner := re.fullmatch(r"(\w+)\((.+)\)", name)) and (parameter := ours(inner[1])):
        return _Term(parameter, inner[2])
    return _Term(location, name)


def _plain(name: str) -> str:
    return plain_name(re.sub(r"\W+", " ", name))


def _is_logged(name: str) -> bool:
    return _plain(name) in ("log_shape", "log_scale", "log_rate", "log_sdlog", "log_sigma")


def _looks_natural(
    table: Table, estimate: str, logged: list[int], covariance: Floats
) -> bool | None:
    """Whether the positive parameters are as flexsurv prints them. None if nothing shows it.

    On that scale their limits are lopsided, and their standard errors are not those of `vcov`.
    """
    lower, upper = (
        find_column(table, *own)
        for own in (("L95%", "lower", "conf.low"), ("U95%", "upper", "conf.high"))
    )
    if lower and upper:
        low, middle, high = (
            table.numbers(c, allow_missing=True)[logged] for c in (lower, estimate, upper)
        )
        uneven = abs(low + high - 2 * middle)
        uneven_in_logs = 2 * abs(np.sqrt(abs(low * high)) - middle)
        return bool(np.all(low > 0) and np.nansum(uneven_in_logs) < np.nansum(uneven))
    if covariance.any() and (se := find_column(table, "se", "std.error", "std_error")):
        errors, middle = (table.numbers(c, allow_missing=True)[logged] for c in (se, estimate))
        of_logs = np.sqrt(np.diag(covariance)[logged])
        return bool(np.nansum(abs(errors - middle * of_logs)) < np.nansum(abs(errors - of_logs)))
    return None


def _covariance(
    table: Table, names: list[str], kept: list[int], estimate: str, place: Place
) -> Floats:
    """The covariance of the kept rows, from a matrix or either triangle of a Cholesky factor.

    Its columns are headed by the terms, or else are the last ones. It is all 0 if there is none.
    """
    headings = {_plain(column): column for column in table.header if column != estimate}
    columns = [headings.get(_plain(names[row]), "") for row in kept]
    if not all(columns):
        later = table.header[table.header.index(estimate) + 1 :]
        numbered = [
            c for c in later if re.fullmatch(r"(column |[a-z]{0,4}[._ ]?)\d+", c, re.IGNORECASE)
        ]
        if not numbered and not any(columns):
            return np.zeros((len(kept), len(kept)))
        if len(numbered) != len(names):
            cause = "the matrix beside the estimates does not have a column for each term"
            raise InputError.at(place, cause, "Head each of its columns with its term's name.")
        columns = [numbered[row] for row in kept]
    rows = table.select(np.array(kept))
    cells = np.array([rows.numbers(column, allow_missing=True) for column in columns]).T
    matrix, is_blank = np.nan_to_num(cells), np.isnan(cells).any()
    is_lower, is_upper = (np.array_equal(part(matrix), matrix) for part in (np.tril, np.triu))
    said = " ".join(
        [table.file.replace("\\", "/").rpartition("/")[2], table.sheet or "", *sum(table.above, ())]
    ).casefold()
    is_factor, is_covariance = "chol" in said, bool(_COVARIANCE.search(said))
    if not (is_lower or is_upper):
        scale = np.sqrt(abs(np.outer(np.diag(matrix), np.diag(matrix))))
        if is_blank or np.any(abs(matrix - matrix.T) > 1e-3 * scale):
            cause = "the matrix is neither symmetric nor triangular"
            remedy = "Give a covariance matrix or its Cholesky factor, in the order of the rows."
            raise InputError.at(place, cause, remedy)
        return np.asarray(matrix)
    # Zeros above the diagonal mark a factor, while half of a symmetric matrix is left blank.
    if (is_blank or (is_lower and is_upper)) and is_factor == is_covariance:
        cause = "this triangle may be half of a covariance matrix, or a Cholesky factor"
        remedy = (
            "Fill in the other half, or put covariance or Cholesky in the file's or sheet's name."
        )
        raise InputError.at(place, cause, remedy)
    if is_covariance and not is_factor:
        if not (is_blank or (is_lower and is_upper)):
            cause = "this is called a covariance matrix, but has a Cholesky factor's zeros"
            raise InputError.at(place, cause, "Fill in its other half, or call it Cholesky.")
        return np.asarray(matrix + matrix.T - np.diag(np.diag(matrix)))
    return np.asarray(matrix @ matrix.T if is_lower else matrix.T @ matrix)
