"""A target is read from a table as a registry gives it, with its own headings and bands."""

import pandas as pd
import pytest
from support import exponential, mortal

import microsim
from microsim import InputError

COLUMNS = {"band": "Age group", "events": "Cases", "person_years": "Population"}


def reading(table, by="current_age", **keys):
    target = {"kind": "external", "measure": "deaths", "file": table, "columns": COLUMNS} | keys
    return mortal(
        exponential(0.1),
        horizon=100,
        population={"age": 0},
        measures={"deaths": {"entries": {"p": ["dead"]}, "by": by}},
        validation={"seen": target},
    )


def registry(*bands):
    cases = range(10, 10 + len(bands))
    return pd.DataFrame({"Age group": bands, "Cases": cases, "Population": 900, "Rate": 1.5})


def understood(model):
    (measure,) = model.arms[0].measures
    return [
        (*band, *own[1:]) for band, own in zip(measure.bands, measure.target.figures, strict=True)
    ]


@pytest.mark.parametrize(
    ("bands", "edges"),
    [
        (["50-54", "55-59", "60+"], [50, 55, 60, 95]),
        (["50-55", "55-60", "60 and over"], [50, 55, 60, 95]),
        (["<50", "50 to 54 years", "55\u201364", ">64"], [0, 50, 55, 65, 95]),
        (["50-55", "55-60", ">60"], [50, 55, 60, 95]),
        (["50-54", "55-59", ">60"], [50, 55, 60, 95]),
        (["<50", "50-60", "over 60"], [0, 50, 61, 95]),
        (["<=49", "50-54", "All ages"], [0, 50, 55]),
        (["0", "1-4", "5-9"], [0, 1, 5, 10]),
        (["0-1", "1-2", "2-3"], [0, 1, 2, 3]),
        (["60", "61", "62"], [60, 61, 62, 63]),
        (["[50, 55)"], [50, 55]),
    ],
)
def test_bands_meet_however_they_are_written(bands, edges):
    model = reading(registry(*bands), open_to=95)
    rows = [(edges[i], edges[i + 1], 10 + i, 900) for i in range(len(edges) - 1)]
    assert understood(model) == rows and not model.warnings


@pytest.mark.parametrize(
    "bands",
    [
        ["50-54"],
        ["50-54", "60-64"],
        ["50-54", "55-60", "60-65"],
        ["50", "55", "60"],
        ["75-79", "80-84", "85"],
        ["50-54", "55-59", "unknown"],
        ["05-Sep", "10-14", "15-19"],
        ["59-55", "56-60", "61-65"],
        ["all"],
    ],
)
def test_a_band_that_could_mean_two_things_is_refused(bands):
    with pytest.raises(InputError, match="not clear where this band starts and ends"):
        reading(registry(*bands))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "no upper edge.*85\\+"),
        ({"open_to": 85}, "no upper edge"),
        ({"by": "time"}, "'deaths' is by time"),
        ({"columns": COLUMNS | {"events": "Case"}}, "no column 'Case'"),
        ({"columns": COLUMNS | {"at": "Rate"}}, "both say when"),
        ({"columns": COLUMNS | {"person_years": "Person-months"}}, "is in months"),
        ({"columns": None}, "does not say when"),
        ({"columns": None, "open_to": 95}, "'open_to' does not belong"),
    ],
)
def test_what_a_table_leaves_open_is_asked_for(keys, cause):
    with pytest.raises(InputError, match=cause):
        reading(registry("80-84", "85+").assign(**{"Person-months": 10800}), **keys)


def test_check_shows_the_bands_and_rows_left_out_still_say_how_they_end():
    model = reading(registry("50-54", "55-59", "60+"), where={"Age group": "55-59"})
    shown = str(microsim.check(model))
    assert "Target seen (external): deaths at current_age 55 to 60\n" in shown
    assert "Observed cohorts: none" in shown


@pytest.mark.parametrize(
    ("bands", "chosen"),
    [
        (["50-52", "51-53", "52-54", "53-55"], "50-52"),
        (["50", "51", "52", "50-52"], "50-52"),
        (["0", "1", "5", "10"], "1"),
    ],
    ids=["rolling", "subtotal", "abridged"],
)
def test_a_chosen_band_is_refused_if_the_rest_of_its_column_gainsays_it(bands, chosen):
    with pytest.raises(InputError, match="not clear where this band starts and ends"):
        reading(registry(*bands), where={"Age group": chosen})


@pytest.mark.parametrize("subtotal", ["50-59", "55-74", "50+"])
def test_a_subtotal_is_not_counted_beside_its_parts(subtotal):
    table = registry("50-54", "55-59", "60-64", subtotal)
    with pytest.raises(InputError, match=f"overlaps another.*{subtotal[:2]}"):
        reading(table, open_to=95)
    model = reading(table, open_to=95, where={"Age group": ["50-54", "60-64"]})
    assert understood(model) == [(50, 55, 10, 900), (60, 65, 12, 900)]


def test_the_table_of_rates_is_a_target_as_it_stands(tmp_path):
    counts = registry("50-54", "55-59")
    rates = microsim.rates(counts, events="Cases", time="Population", by=["Age group"])
    rates.save(tmp_path, report=False)
    model = reading(tmp_path / "rates.csv", columns={"band": "Age group", "person_years": "time"})
    assert understood(model) == [(50, 55, 10, 900), (55, 60, 11, 900)] and not model.warnings


def test_a_column_that_tells_groups_apart_is_still_warned_of():
    table = registry("50-54", "55-59", "60-64").assign(sex=["male", "male", "female"])
    (warning,) = reading(table).warnings
    assert "'sex' is not read" in warning.cause
