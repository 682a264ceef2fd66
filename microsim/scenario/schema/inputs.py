"""The named values that expressions read: parameters, attributes and trackers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias

from pydantic import Field, FiniteFloat

from microsim.scenario.schema.basics import (
    Cells,
    Name,
    Number,
    Part,
    Sourced,
    TableFile,
    TablePath,
    Text,
    either,
)
from microsim.scenario.schema.hazard import AnyHazard

if TYPE_CHECKING:
    Chains: TypeAlias = TablePath | list[TablePath]
else:
    Chains = either(TablePath, TablePath, Annotated[list[TablePath], Field(min_length=1)])


class Parameter(Sourced):
    """A named number with its uncertainty. A parameter that needs only a value can be written as
    that value: `drug_cost: 3000`.

    ```yaml
    parameters:
      u_sick: {value: 0.6, distribution: beta, se: 0.05}
      hr_drug: {value: 0.7, distribution: lognormal, lower: 0.55, upper: 0.89}
      price: {value: 3000, lower: 2000, upper: 4000}
      high_risk: male and age > 70
    ```
    """

    value: Number
    """The value in the base case: a number, text or an expression. An expression is written out
    wherever the parameter is used, and follows the draws of the parameters that it names. If any of
    those is drawn, or set by a strategy, this parameter cannot have a `distribution` too."""
    distribution: Literal["beta", "gamma", "lognormal", "normal", "uniform"] | None = None
    """The distribution from which the probabilistic sensitivity analysis draws the parameter. It
    needs `se`, or `lower` and `upper`.

    - With `se`, `value` is the distribution's mean.
    - With `lower` and `upper`, a `normal`, `beta` or `gamma` has the mean `value`, and its central
      95% is as wide as the interval.
    - With `lower` and `upper`, a `lognormal` has the median `value`, and its central 95% has the
      interval's ratio.
    - With `lower` and `upper`, a `uniform` has those limits.
    """
    se: Number | None = None
    """The standard error of `value`, on the natural scale. Like `lower` and `upper`, it may be an
    expression, in which `value` is the parameter's own: `0.1 * value`. Limits beside it serve only
    the one-way analysis, unless the distribution is uniform."""
    lower: Number | None = None
    """The lower end of a 95% interval, or of a uniform distribution. With no `distribution`,
    `lower` and `upper` are a range for the one-way sensitivity analysis only."""
    upper: Number | None = None
    """The upper end of the interval that `lower` begins."""
    choices: list[Name] | None = None
    """For a parameter that holds text, the texts that it may hold. They can then be written with no
    quotes: `{value: chemo, choices: [chemo, combo]}`."""
    label: Text | None = None
    """What reports and figures call the parameter. Default: its name."""


class ParameterTable(Sourced, TableFile):
    """A table with a row for each parameter, such as the inputs sheet of a workbook.

    Its columns are `name` and `value`, and any of `distribution`, `se`, `lower`, `upper`, `label`,
    `description` and `source`. Each means what that key of a parameter does, and may be empty. A
    `range` of one cell is one parameter, which has the range's name.

    ```yaml
    parameter_table: {file: inputs.xlsx, range: Parameters, columns: {value: Mean}}
    ```
    """

    rows_are_drawn = False

    columns: dict[
        Literal[
            "name",
            "value",
            "distribution",
            "se",
            "lower",
            "upper",
            "label",
            "description",
            "source",
        ],
        Name,
    ] = {}
    """The heading of each column that has another name."""
    where: dict[Name, Cells] = {}
    """By column, the value or values of the rows to use: `{scenario: base}`."""


class Tracker(Part):
    """A tracker that holds text. A tracker that holds a number is written as its first value."""

    value: Name
    """The text that the tracker holds at the start."""
    choices: tuple[Name, ...]
    """The texts that the tracker may hold. They can then be written with no quotes."""


class Paired(Part):
    """What lets estimates from the same patients be drawn together. `microsim fit` writes it."""

    patients: Text
    """The same in all the fits and joint distributions whose scores can be compared."""
    scores: list[list[FiniteFloat]]
    """A row for each estimate. Its inner products with the rows of another fit are correlations,
    between the estimates once each fit's are whitened by its covariance's Cholesky factor."""


class Joint(Sourced, TableFile):
    """Parameters that the probabilistic sensitivity analysis draws together, because they are
    correlated or are shares of a whole.

    ```yaml
    joint:
      outcome: {distribution: dirichlet, parameters: [p_cure, p_relapse], n: 120}
      network: {file: posterior.csv, parameters: [log_hr_b], columns: {log_hr_b: "d[2]"}}
      long: {file: nma.csv, by: treatment, column: log_hr, draw: iteration, parameters: [A, B]}
    ```

    A parameter of a `file` that is stated nowhere else has the mean of its draws as its value.
    """

    distribution: Literal["multivariate_normal", "dirichlet", "rows"] = "rows"
    """`multivariate_normal` and `dirichlet` are centred on the parameters' values. With `rows`,
    each draw takes a whole row of `file`, such as a sample from a posterior distribution."""
    parameters: list[Name] = Field(min_length=1)
    """The names of the parameters that are drawn together."""
    covariance: list[list[float]] | None = None
    """For a multivariate normal, the covariance matrix as a list of rows, in the order of
    `parameters`."""
    n: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    """For a Dirichlet, the number of observations behind the shares. If the shares sum to less than
    1, the remainder is drawn with them."""
    columns: dict[Name, Name] | None = None
    """For the rows of a `file`, the column of each parameter whose column has another name."""
    paired: Paired | None = None
    """For a multivariate normal that was estimated together with some fit files, what correlates it
    with them. `fit transitions --frailty` writes it."""
    file: Chains | None = None
    """The path of a table of draws, or a list with one for each chain. It may be any kind of table,
    the CSV that Stan writes, or a CODA chain."""
    index: TablePath | None = None
    """For CODA chains, the path of their index. Default: the one beside them, such as
    `CODAindex.txt` for `CODAchain1.txt`."""
    weight: Name | None = None
    """The column in proportion to which rows are drawn, such as importance weights."""
    where: dict[Name, Cells] | None = None
    """By column, the value or values of the rows to use: `{endpoint: OS}`."""
    draw: Cells | None = None
    """The column that numbers the draws, or a list such as `[chain, iteration]`. All the joints,
    tables and curves that name the same column take the same draw."""
    by: Name | None = None
    """For a long file, the column that says which quantity each row holds. Each of its values
    becomes a column, which `columns` can name."""
    column: Name | None = None
    """With `by`, the column of the drawn values."""
    labels: dict[Name, Text] | None = None
    """What reports and figures call the parameters that only the `file` states."""


class Attribute(Sourced, TableFile):
    """A characteristic that is drawn once for each patient: from a `distribution`, a `hazard` or
    the rows of a `file`, or given as a `value`. It may read parameters and other attributes.

    Attributes from one `file` come from one row, drawn with replacement. A column of yes and no
    becomes 1 and 0. Other text is a category, to compare as in `stage == "late"`.

    ```yaml
    population:
      age: {distribution: normal, mean: 62, sd: 9, min: 18}
      male: {distribution: bernoulli, p: 0.55}
      stage: {distribution: categorical, probabilities: {early: 0.7, late: rest}}
    ```
    """

    value: Number | None = None
    """The attribute's value. If it needs no `source`, it can be written alone: `age: 60`."""
    distribution: (
        Literal["normal", "lognormal", "uniform", "bernoulli", "beta", "gamma", "categorical"]
        | None
    ) = None
    """How the attribute varies between patients.

    - `normal` takes `mean` and `sd`, and may be truncated by `min` and `max`.
    - `lognormal`, `gamma` and `beta` take `mean` and `sd`, on the natural scale.
    - `uniform` takes `min` and `max`.
    - `bernoulli` takes `p`, and gives 1 or 0.
    - `categorical` takes `probabilities`, and gives a category.
    """
    mean: Number | None = None
    """The distribution's mean, before any truncation."""
    sd: Number | None = None
    """The standard deviation between patients, before any truncation."""
    min: Number | None = None
    """The lowest value of a uniform or a truncated normal."""
    max: Number | None = None
    """The highest value of a uniform or a truncated normal."""
    p: Number | None = None
    """For a Bernoulli attribute, the probability that it is 1."""
    probabilities: dict[Name, Number] | None = None
    """For a categorical attribute, the share of each category. One share may be `rest`."""
    column: Name | None = None
    """The column of `file` to use. Default: the attribute's name."""
    hazard: AnyHazard | None = None
    """In place of a distribution: the attribute is the time from the start to an event with this
    hazard."""
    correlation: dict[Name, Number] | None = None
    """The correlation with each of some other attributes: `{age: 0.4}`. It is the correlation of
    their normal scores (a Gaussian copula), so each keeps its own distribution. For untruncated
    normals it is Pearson's correlation."""
    weight: Name | None = None
    """The column of `file` in proportion to which its rows are drawn, such as counts or survey
    weights. It holds for every attribute from that file."""
    groups: Annotated[int, Field(ge=1, le=100)] | None = None
    """Divides a continuous distribution, or a file's column of numbers, into this many groups of
    equal size, and gives each patient the mean of their group. With 1, everyone has the mean. The
    cohort engine and `export` need this, as they cannot follow a continuous attribute."""


if TYPE_CHECKING:
    AnyParameter: TypeAlias = Number | Parameter
    AnyAttribute: TypeAlias = Number | Attribute
    AnyTracker: TypeAlias = Number | Tracker
    ParameterTables: TypeAlias = ParameterTable | list[ParameterTable]
else:
    AnyParameter = either(Number, Parameter)
    AnyAttribute = either(Number, Attribute)
    AnyTracker = either(Number, Tracker)
    ParameterTables = either(ParameterTable, ParameterTable, list[ParameterTable])
