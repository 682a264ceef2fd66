"""The ways to state a hazard."""

from __future__ import annotations

import dataclasses
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, cast

from pydantic import InstanceOf, WrapValidator, create_model

from microsim.docstrings import own_doc
from microsim.hazards import FAMILIES, Exponential, Family, LifeTable
from microsim.hazards.forms import FORMS
from microsim.scenario.schema.basics import (
    Cells,
    FitPath,
    Name,
    Number,
    Part,
    TableFile,
    Text,
    either,
)
from microsim.scenario.schema.keys import Key
from microsim.scenario.schema.objects import Function, is_foreign_hazard
from microsim.units import TimeUnit

if TYPE_CHECKING:
    CovariateValue: TypeAlias = Number | dict[str, Number]
else:
    CovariateValue = either(Number, dict[Name, Number])


class LifeTableFile(TableFile):
    """The keys that choose a life table."""

    rows_are_drawn = False

    sex: Literal["male", "female"] | None = None
    """For a life table, use this sex's rates for everyone. Default: each patient's own, from the
    attribute `male`."""
    year: Text | None = None
    """For a life table, the year or period to use, such as `2018` or `2015-2019`. It is needed if
    the table has several. With `calendar`, patients follow the table through its years from the
    scenario's `start_year`, and the last year's rates then hold for ever."""
    measure: Literal["qx", "mx", "lx"] | None = None
    """For a life table, the column to use: `qx` is the probability of dying before the next age,
    `mx` the deaths for each person-year, and `lx` the survivors. Default: the first of these that
    the table has, but `mx` where the measures are stacked in rows, as in the World Health
    Organization's tables. It is needed where the columns are headed only by a sex or a year."""
    qx_per: Literal["band", "year"] | None = None
    """For a life table, whether an age band's qx is the probability of dying within the whole band,
    or within each year of it."""


class _Keys(LifeTableFile):
    fit: FitPath | None = None
    """In place of a family: the path of a fit file that `microsim fit` wrote, of a flexsurv model
    that R saved (`sheet` chooses one of several), or of a table of coefficients, which needs its
    `family`. `psa` draws its coefficients together from their covariance. Its time unit is
    converted to the scenario's. If the fit does not state one, give the data's `time_unit` beside
    `fit`. In Python it may be a fitted model, such as `fits.model("weibull")`, or a fit or curve of
    lifelines or scikit-survival."""
    covariates: dict[Name, CovariateValue] | None = None
    """The values of a fit's covariates. A numeric covariate takes an expression. A categorical one
    takes a level, a categorical attribute, or whether each level applies, as in `{arm: {new:
    treated}}`. A covariate that is not listed takes the parameter, attribute or tracker of its own
    name."""
    family: str | None = None
    """The distribution of the time to the event. Default: `exponential`, if `median` or
    `probability` is given."""
    time_unit: TimeUnit | None = None
    """The unit of this hazard's times and rates. Default: the scenario's, even on the age clock. So
    in a model that is not in years, give a hazard on the age clock `time_unit: years`."""
    median: Number | None = None
    """The median time to the event. It takes the place of the family's `rate`, `scale` or
    `meanlog`, which is solved from it."""
    probability: Number | None = None
    """The probability of the event by the time `period`. It takes the place of the family's `rate`,
    `scale` or `meanlog`, which is solved from it."""
    period: Number | None = None
    """The time to which `probability` refers."""
    rate: Number | None = None
    """The rate parameter. In an exponential hazard it is the events for each unit of time."""
    shape: Number | None = None
    """The shape parameter, which sets how the hazard rises or falls."""
    scale: Number | None = None
    """The scale parameter, which is a time."""
    meanlog: Number | None = None
    """The mean of the logarithm of the time to the event."""
    sdlog: Number | None = None
    """The standard deviation of the logarithm of the time to the event."""
    mu: Number | None = None
    """The location of the logarithm of the time to the event."""
    sigma: Number | None = None
    """The scale of the logarithm of the time to the event."""
    q: Number | None = None
    """The shape parameter that flexsurv calls Q."""
    time: Number | None = None
    """The reading of the clock at which the event happens. For a Kaplan-Meier curve it names the
    column of times, as `key` does."""
    times: list[Number] | None = None
    """The time from which each of `rates` holds. The first is 0."""
    rates: list[Number] | None = None
    """The events for each unit of time, from each of `times` until the next. A `file` may take the
    place of both lists."""
    knots: list[Number] | None = None
    """The knots of a Royston-Parmar spline as log times, with both boundary knots."""
    gamma: list[Number] | None = None
    """The spline's coefficients, one for each knot."""
    link: Literal["hazard", "odds", "normal"] | None = None
    """The scale on which the spline models survival. Default: `hazard`."""
    cure: Number | None = None
    """The share of patients who never have the event."""
    key: Name | None = None
    """The column of `file` that holds the times. Default: `time`, or for piecewise rates a column
    named `time` or `age`, or else the first."""
    value: Name | None = None
    """The column of `file` that holds a Kaplan-Meier curve's survival (default: `survival`), or
    piecewise rates (default: the only other column)."""


if TYPE_CHECKING:
    _AllKeys = _Keys
else:  # A new family's parameters become keys by themselves.
    _names = (name for kind in FAMILIES.values() if kind is not LifeTable for name in kind.domains)
    _new = {name: (Number | None, None) for name in _names if name not in _Keys.model_fields}
    _AllKeys = create_model("_AllKeys", __base__=_Keys, **_new)


class Hazard(_AllKeys):
    """When an event happens. Give a `family` and its parameters, a `median`, a `probability` over a
    `period`, a `fit` or a `splice`.

    ```yaml
    hazard: {family: weibull, shape: 1.3, scale: 8}
    hazard: {median: 1859, time_unit: days}
    hazard: {probability: 0.073, period: 1}
    hazard: {family: weibull, shape: 1.3, median: 5}
    hazard: {fit: weibull.json}
    hazard: {family: life_table, file: life.csv}
    ```

    The families have the parameters of R's flexsurv. T is the time to the event, h the hazard, H
    the cumulative hazard, S = exp(-H) the survival, and Phi the standard normal distribution
    function. A hazard's parameters cannot read a running clock.
    """

    uncured: Hazard | None = None
    """The hazard of the patients who are not cured."""
    splice: list[SplicePart] | None = None
    """In place of a family: hazards that hold one after another, on one clock that does not
    restart. A part may be a Kaplan-Meier curve, a life table or a fit, whose uncertainty then
    reaches `psa`."""
    between: Literal["steps", "constant_hazard"] | None = None
    """How a Kaplan-Meier curve falls from one time to the next: in steps, or smoothly at a constant
    hazard. Default: `steps`."""
    event: Name | None = None
    """For a Kaplan-Meier curve from patient rows, the column that says whether the event happened.
    Default: `event` or `status`."""
    where: dict[Name, Text] | None = None
    """For a Kaplan-Meier curve, the value that each of these columns has in the rows to use: `{ARM:
    a}`."""
    event_value: Text | None = None
    """In patient rows, the code that means the event, if it is not 1, TRUE or yes."""
    censored_value: Text | None = None
    """In patient rows, the code that means censoring. Without `event_value`, every other code is
    then an event."""
    entry: Name | None = None
    """In patient rows, the column of the times at which patients came under observation (late
    entry). Ten or more must be followed from time 0."""
    count: Name | None = None
    """In patient rows, the column that says how many patients each row stands for."""
    draw: Cells | None = None
    """For a curve of `time` and `survival`, the column that numbers the draws of a posterior, each
    of which holds a whole curve. The base case takes the mean survival, and `psa` whole draws. The
    hazard is constant between the times."""
    convention: (
        Literal["flexsurv", "flexsurv_natural", "survreg", "streg_ph", "streg_aft"] | None
    ) = None
    """For a `fit` that is a table of coefficients, what they mean. `flexsurv` is that package's
    `coef()`, with logs of the positive parameters, and `flexsurv_natural` has those as it prints
    them. Stata's are in the proportional hazards or the accelerated failure time metric. Default:
    it is judged from the terms' names."""

    @classmethod
    def _described(cls, keys: dict[str, Key]) -> dict[str, Key]:
        families, described = described_families(), dict(keys)
        for name, key in keys.items():
            users = [f"`{family}`" for family, (own, _) in families.items() if name in own]
            if users and name not in LifeTableFile.model_fields:
                meaning = textwrap.fill(
                    f"{key.meaning} A parameter of {', '.join(users)}.".strip(), 92
                )
                described[name] = dataclasses.replace(key, meaning=meaning)
        one_of = cast(Any, Literal)[tuple(families)]
        described["family"] = dataclasses.replace(keys["family"], annotation=one_of)
        first = dict.fromkeys(name for own, _ in families.values() for name in own)
        return {name: described[name] for name in ("family", *first)} | described

    @classmethod
    def _notes(cls) -> str:
        return "\n".join(
            textwrap.fill(
                f"- `{name}` takes `{'`, `'.join(own)}`. {' '.join(text.split())}",
                96,
                subsequent_indent="  ",
                break_on_hyphens=False,
            )
            for name, (own, text) in described_families().items()
        )


def described_families() -> dict[str, tuple[list[str], str]]:
    """Each family's keys and formula, the simplest first."""
    kinds: dict[str, Any] = FAMILIES
    order = sorted(kinds, key=lambda name: kinds[name].__module__ != Exponential.__module__)
    stated = {
        name: ([field.name for field in dataclasses.fields(kinds[name])], _formula(name))
        for name in order
        if kinds[name] is not LifeTable
    }
    return stated | {
        "life_table": (
            ["file"],
            "General mortality by age and sex, from a life table as it was published. It runs on "
            "the age clock. The death rate is constant from one age to the next, and the last "
            "rate holds for ever.",
        ),
        "kaplan_meier": (
            ["file"],
            "An observed curve, from the columns `time` and `survival`, from patients' `time` and "
            "`event`, or from an ADTTE data set. It cannot be read after its last time, so a "
            "`splice` must say what follows. `psa` varies it only if it has a `draw`.",
        ),
    }


def family_keys(family: Any) -> dict[str, Any] | None:
    """The keys that state an instance of one of the named families. None for anything else."""
    name = next((name for name, kind in FAMILIES.items() if type(family) is kind), None)
    if name is None or isinstance(family, LifeTable):
        return None
    return {"family": name} | {f.name: getattr(family, f.name) for f in dataclasses.fields(family)}


def _formula(family: str) -> str:
    doc, kind = own_doc(FAMILIES[family]), FAMILIES[family]
    if doc.startswith(f"{kind.__name__}("):  # `dataclass` stands in for a missing docstring.
        return f"{FORMS[family].formula}." if family in FORMS else ""
    return doc


class SplicePart(Part):
    """One of the hazards of a `splice`."""

    hazard: AnyHazard
    """The hazard in this part. It is read at the clock's own time, and not at the time since the
    part began."""
    until: Number | None = None
    """The time at which the next part takes over. The last part has none."""


def _any_hazard(value: Any, validate: Callable[[Any], Any]) -> Any:
    """Another library's object is kept as it is until a model is built."""
    if isinstance(value, Function) or is_foreign_hazard(value):
        return value
    is_function = callable(value) and not isinstance(value, type | Family)
    return Function(value) if is_function else validate(value)


if TYPE_CHECKING:
    AnyHazard: TypeAlias = Hazard | Family | Any
else:
    AnyHazard = Annotated[either(InstanceOf[Family], Hazard), WrapValidator(_any_hazard)]
