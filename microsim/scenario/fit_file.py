"""A fitted hazard, and the JSON file that carries it from `fit` to a scenario."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import reduce
from itertools import chain, count, pairwise
from operator import mul
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, FiniteFloat

from microsim.errors import InputError, Place, listing, suggest
from microsim.hazards import Family
from microsim.hazards.baseline import BaselineForm
from microsim.hazards.family import families_in
from microsim.hazards.forms import FORMS, Form, standard_forms
from microsim.hazards.proportional import ProportionalForm
from microsim.hazards.spline import Link
from microsim.numeric import Floats, Numeric
from microsim.scenario.document import Origins
from microsim.scenario.files import Files
from microsim.scenario.schema.basics import Clock, Part, Text
from microsim.scenario.schema.inputs import Paired
from microsim.scenario.yaml_files import read_checked
from microsim.tables import Table
from microsim.units import TimeUnit

_WHERE = ", where "
_FITTED = "_fitted"


class Covariate(Part):
    """A number, or a category whose first level is the reference."""

    name: Text
    levels: list[Text] | None = Field(default=None, min_length=1)
    on: Text | None = None
    """The parameter on which it acts, if that is not the family's usual one."""
    product: list[Text] | None = None
    """For an interaction, the terms of other covariates whose product it is."""

    @property
    def terms(self) -> list[str]:
        """The names of its columns in a design matrix."""
        return [f"{self.name}={level}" for level in self.levels[1:]] if self.levels else [self.name]


class Baseline(Part):
    """A Cox model's cumulative hazard, which steps up at each of its times."""

    times: list[FiniteFloat] = Field(min_length=1)
    cumulative: list[FiniteFloat]


class Borrowed(Part):
    """The external cohort that a fit was made with, and how its hazard was related to the fit's."""

    source: Text
    n: int
    estimated: bool
    """Whether the ratios were estimated, and so count as parameters, or stated."""
    log_ratios: list[FiniteFloat]
    """The log of the fit's hazard over the cohort's, for each level of `by`."""
    errors: list[FiniteFloat]
    repeated_parameters: FiniteFloat | None = None
    """With `by`, how many of the parameters only repeat another level's, because the cohort
    decides both. It need not be whole. AIC and BIC do not count them."""


class SharedFrailty(Part):
    """Says that a fit is of the hazard at a frailty of 1, and was made together with others."""

    variance: FiniteFloat
    power: FiniteFloat
    """The power to which the frailty is raised for this hazard."""
    other_parameters: int
    """How many more numbers the joint model has. AIC and BIC count them."""


class Fit(Part):
    """A family with its estimates and their covariance, on scales with no bounds.

    `coefficients` holds the family's parameters (for each level of `by` in turn), and then the
    effects of the covariates, which are not centred.
    """

    format: Literal[1]
    family: str
    knots: list[FiniteFloat] | None = None
    link: Link | None = None
    times: list[FiniteFloat] | None = None
    uncured: str | None = None
    formula: str | None = None
    """For people to read."""
    time_unit: TimeUnit | None = None
    clock: Clock | None = None
    late_entry: bool = False
    excess: bool = False
    """Whether this is the hazard over and above a background hazard."""
    by: Covariate | None = None
    covariates: list[Covariate] = Field(default_factory=list)
    coefficients: dict[str, FiniteFloat]
    covariance: list[list[FiniteFloat]]
    log_likelihood: float
    n: int = Field(ge=1)
    events: int
    source: Text | None = None
    weight_per_patient: float | None = Field(default=None, gt=0)
    """With robust weights, sum(w^2) / sum(w). AIC and BIC divide the log-likelihood by it, so
    that they do not depend on the weights' scale, and `n` is the effective size."""
    external: Borrowed | None = None
    """With this, the log-likelihood is of both cohorts. The coefficients are the data's own."""
    proportional: bool | None = None
    """Whether the hazard is a multiple of the family's, with that ratio as a last parameter."""
    time_at_risk: FiniteFloat | None = None
    """Summed over the patients, in `time_unit`."""
    paired: Paired | None = None
    clustered_covariance: list[list[FiniteFloat]] | None = None
    """Where patients had several rows that `covariance` takes as independent, the sandwich estimate
    by patient. It is reported, and not drawn from."""
    frailty: SharedFrailty | None = None
    """With this, the log-likelihood is of all the transitions that share the frailty."""
    baseline: Baseline | None = None
    """With this, the family is `cox`."""

    @property
    def acted_on(self) -> list[tuple[int, ...]]:
        """For each term of the covariates, the parameters to which its effect is added."""
        form = self.form
        names = [parameter.name for parameter in form.parameters]
        return [
            (names.index(covariate.on),) if covariate.on else form.acted_on
            for covariate in self.covariates
            for _ in covariate.terms
        ]

    @property
    def form(self) -> Form:
        if self.baseline:
            return BaselineForm(self.baseline.times, self.baseline.cumulative)
        form = FORMS[self.family].restored(vars(self))
        return ProportionalForm(form) if self.proportional else form

    @property
    def parameters(self) -> float:
        """How many numbers were estimated, as AIC and BIC count them."""
        if (cohort := self.external) is None:
            return len(self.coefficients) + (self.frailty.other_parameters if self.frailty else 0)
        ratios = len(cohort.log_ratios) if cohort.estimated and not self.proportional else 0
        return round(len(self.coefficients) + ratios - (cohort.repeated_parameters or 0), 2)

    @property
    def aic(self) -> float:
        return 2 * self.parameters + self._deviance

    @property
    def bic(self) -> float:
        """With n the number of patients, as in R."""
        return (
            math.log(self.n + (self.external.n if self.external else 0)) * self.parameters
            + self._deviance
        )

    @property
    def _deviance(self) -> float:
        return -2 * self.log_likelihood / (self.weight_per_patient or 1)

    def distribution(self, covariates: Mapping[str, Any] | None = None) -> Family:
        """The `hazard(t)`, `cumulative(t)` and `survival(t)` of a patient with these values.

        Its times are in the fit's unit. As a transition's `hazard`, it stands for the fit itself,
        and so brings that unit and the fit's uncertainty with it.
        """
        given = covariates or {}
        needed = [
            *(own for own in self.covariates if not own.product),
            *([self.by] if self.by else []),
        ]
        if set(given) != (names := {covariate.name for covariate in needed}):
            cause = f"the fit's covariates are [{listing(sorted(names))}], not [{listing(given)}]"
            raise InputError.at(Place(), cause, "Give a value for each, and for no other.")
        values: dict[str, Any] = {c.name: given[c.name] for c in needed if not c.levels}
        for own in (own for own in needed if own.levels):
            values |= zip(
                own.terms, np.eye(len(own.terms) + 1)[_level(own, given), 1:], strict=True
            )
        terms = self.terms_from(values)
        family = self.at(_level(self.by, given) if self.by else 0, terms)
        stated = {c.name: {str(given[c.name]): 1} if c.levels else given[c.name] for c in needed}
        vars(family)[_FITTED] = self, stated
        return family

    def terms_from(self, values: Mapping[str, Any]) -> list[Any]:
        """Internal: the design's columns in order, from the value of each that is no product."""
        return [
            reduce(mul, (values[factor] for factor in own.product)) if own.product else values[term]
            for own in self.covariates
            for term in own.terms
        ]

    def at(
        self, stratum: Numeric, terms: Sequence[Numeric], coefficients: Floats | None = None
    ) -> Family:
        """The hazard at a level of `by` and values of the design's columns, which may be arrays."""
        form = self.form
        values = np.array([*self.coefficients.values()]) if coefficients is None else coefficients
        baseline, effects = np.split(values, [len(values) - len(terms)])
        acting = list(zip(effects, terms, self.acted_on, strict=True))
        columns = baseline.reshape(-1, len(form.parameters)).T
        return form.build(
            [
                column[stratum] + sum(effect * term for effect, term, on in acting if k in on)
                for k, column in enumerate(columns)
            ]
        )

    def saw(self, file: str, where: Mapping[str, Sequence[str]]) -> bool:
        """Whether it was fitted to some of these rows. `file` is their table's `fingerprint`."""
        theirs = {f"{column}={value}" for column, values in where.items() for value in values}
        for source in (self.source or "", self.external.source if self.external else ""):
            _, found, rest = source.partition(f"({file})")
            own = set(rest.split(_WHERE)[1:])
            if found and (own <= theirs or theirs <= own):
                return True
        return False

    def write(self, path: Path) -> None:
        """Write it as a fit file."""
        path.write_text(self.as_json() + "\n", "utf-8")

    def as_json(self) -> str:
        """Internal: the text of its file."""
        return json.dumps(self.model_dump(exclude_none=True), indent=2, ensure_ascii=False)


def imported(values: Floats, covariance: Floats, **keys: Any) -> Fit:
    """A fit that was made elsewhere, from its estimates in the order of `Fit.coefficients`.

    An estimate that was held fixed, beside others that were not, gets a variance too small to
    matter. So they can still be drawn together. What is not known of the data is left at nothing.
    """
    covariance = np.nan_to_num((covariance + covariance.T) / 2)
    covariance += np.diag(1e-30 * (np.diag(covariance) == 0) * covariance.any())
    unknown: dict[str, Any] = {"log_likelihood": math.nan, "n": 1, "events": 0}
    fit = Fit(format=1, coefficients={}, covariance=covariance.tolist(), **unknown | keys)
    names = coefficient_names(fit.form, None, fit.covariates)
    return fit.model_copy(update={"coefficients": dict(zip(names, values.tolist(), strict=True))})


def fit_behind(family: Family) -> tuple[Fit, dict[str, Any]] | None:
    """The fit whose `distribution` this is, with a scenario's `covariates` for it. Else None."""
    return getattr(family, _FITTED, None)


def without_fits(family: Family) -> Family:
    """A copy of it that is a plain distribution, with no memory of any fit or its unit."""
    own = deepcopy(family)
    for part in families_in(own):
        getattr(part, "__dict__", {}).pop(_FITTED, None)
    return own


def fingerprint_of(sha256: str) -> str:
    """How a fit's `source` identifies data that have this checksum."""
    return f"SHA-256 {sha256[:12]}"


def fingerprint(table: Table, sheet: str | None) -> str:
    """How a fit's `source` identifies this table: by its file's checksum, and by any sheet."""
    return fingerprint_of(table.sha256) + (f", sheet {sheet}" if sheet else "")


def provenance(table: Table, sheet: str | None, where: Mapping[str, object] | None) -> str:
    """A fit's `source`, which names its data and any rows that `where` chose."""
    rows = "".join(f"{_WHERE}{column}={value}" for column, value in (where or {}).items())
    return f"fitted to {Path(table.file).name} ({fingerprint(table, sheet)}){rows}"


def coefficient_names(
    form: Form, by: Covariate | None, covariates: Sequence[Covariate]
) -> list[str]:
    """The names of a fit's coefficients in their standard order: baselines, and then effects."""
    strata = [f" where {by.name}={level}" for level in by.levels or ()] if by else [""]
    baseline = [f"{parameter}{stratum}" for stratum in strata for parameter in form.parameters]
    return baseline + [
        f"effect of {term}" + (f" on {covariate.on}" if covariate.on else "")
        for covariate in covariates
        for term in covariate.terms
    ]


def read_fit(path: Path, files: Files) -> Fit:
    """A fit file, as `checked` gives it."""
    return checked(*read_checked(path, Fit, files))


def checked(fit: Fit, origins: Origins) -> Fit:
    """A fit whose parts agree with each other, with its coefficients in the standard order."""

    def require(holds: object, key: str, cause: str) -> None:
        if not holds:
            remedy = "Write the file again with `microsim fit`."
            raise InputError.at(origins.place((key,)), cause, remedy)

    if baseline := fit.baseline:
        rising = all(np.all(np.diff([0, *own]) >= 0) for _, own in baseline)
        require(rising and len(baseline.times) == len(baseline.cumulative), "baseline", "it falls")
    require(
        fit.family in FORMS or baseline, "family", f"'{fit.family}' is not a family that is fitted"
    )
    known = fit.uncured in (None, *standard_forms())
    require(known, "uncured", f"the uncured cannot be '{fit.uncured}'")
    form = fit.form
    for key, points in (("knots", fit.knots or ()), ("times", fit.times or ())):
        require(all(a < b for a, b in pairwise(points)), key, f"the {key} do not rise")
    require(form.parameters, "family", "its knots or times are missing")
    require(not fit.by or fit.by.levels, "by", "its levels are missing")
    usable = {None, *(parameter.name for parameter in form.parameters)}
    cause = "one acts on a parameter that the family does not have"
    require(usable.issuperset(own.on for own in fit.covariates), "covariates", cause)
    plain = {term for own in fit.covariates if not own.product for term in own.terms}
    factors = (factor for own in fit.covariates for factor in own.product or ())
    require(plain.issuperset(factors), "covariates", "a product names a term that is missing")
    names = coefficient_names(form, fit.by, fit.covariates)
    cause = f"the coefficients should be {listing(names, 30)}"
    require(sorted(fit.coefficients) == sorted(names), "coefficients", cause)
    square = [len(row) for row in fit.covariance] == [len(names)] * len(names)
    require(square, "covariance", "it does not have a row and a column for each coefficient")
    covariance = np.array(fit.covariance)
    scale = np.sqrt(np.abs(np.diag(covariance))) + 1e-150
    correlation = covariance / np.outer(scale, scale)
    sound = np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > -1e-6
    require(sound, "covariance", "it is not symmetric and positive definite")
    if fit.paired:
        lengths = [len(row) for row in fit.paired.scores]
        shaped = lengths == lengths[:1] * len(names)
        require(shaped, "paired", "it does not have a row of scores for each coefficient")
    # Tools that tidy JSON sort its keys. The covariance keeps the standard order regardless.
    return fit.model_copy(update={"coefficients": {name: fit.coefficients[name] for name in names}})


def _level(covariate: Covariate, given: Mapping[str, Any]) -> int:
    value, levels = str(given[covariate.name]), covariate.levels or []
    if value not in levels:
        cause = f"'{value}' is not a level of '{covariate.name}'"
        raise InputError.at(Place(), cause, suggest(value, levels))
    return levels.index(value)


def fits_read(files: Files) -> dict[Path, Fit]:
    """The fit files that a scenario has named so far, by absolute path."""
    return dict(files.fits.values())


def fit_label(files: Files, path: Path) -> str:
    """What one of `fits_read` is called: its file's stem, numbered if an earlier one has it too."""
    labels: dict[Path, str] = {}
    for file in fits_read(files):  # A file may itself be called "os (2)".
        names = chain([file.stem], (f"{file.stem} ({number})" for number in count(2)))
        labels[file] = next(name for name in names if name not in labels.values())
    return labels[path]
