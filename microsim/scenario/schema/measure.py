"""A measure of the population, such as an incidence by age."""

from __future__ import annotations

from typing import Literal

from pydantic import Field, FiniteFloat

from microsim.scenario.schema.basics import Cells, Name, Number, Part, Text


class Measure(Part):
    """A rate, prevalence, share or mean in the simulated population, as a registry would publish
    it. Give either `mean` or `entries`.

    ```yaml
    measures:
      prevalence: {mean: tumour == "preclinical", by: current_age, at: [60, 70]}
      incidence: {entries: {tumour: [early, late]}, by: current_age, bands: [50, 60, 70], per: 1000}
      late_share: {entries: {tumour: [late]}, out_of: {tumour: [early, late]}, bands: [0, 30]}
    ```

    An entry of `validation` can hold observed values of a measure. It can also name `survival`,
    by `time`, which every scenario has. A measure with neither `at` nor `bands` serves only those.
    """

    mean: Number | None = None
    """An expression to average over the living who meet `among`: at each of `at`, or over the
    person-time of each band. The mean of a condition is a prevalence."""
    entries: dict[Name, Cells] = {}
    """By process, the states whose entries are counted, or the names of events. The measure is
    their number per person-year of the living who meet `among`, whatever the `time_unit`. Starting
    in a state is not an entry."""
    out_of: dict[Name, Cells] = {}
    """By process, other states or events. The measure is then the number of `entries` divided by
    the number of these."""
    among: Number | None = None
    """A condition that chooses the patients. An entry counts if it held just before that
    transition. Default: all the living."""
    by: Literal["time", "current_age", "calendar_year"] = "time"
    """The clock of `at` and `bands`. `calendar_year` needs the scenario's `start_year`."""
    at: list[FiniteFloat] | None = Field(default=None, min_length=1)
    """The moments at which to take a `mean`."""
    bands: list[FiniteFloat] | None = Field(default=None, min_length=2)
    """The edges of the bands, in rising order. A band includes its lower edge."""
    per: FiniteFloat = Field(default=1.0, gt=0)
    """A number that multiplies the value, such as 100000 for a rate or 100 for a percentage."""
    label: Text | None = None
    """What reports and figures call the measure. Default: its name."""
