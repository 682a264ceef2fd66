"""Life tables as statistics offices lay them out. The rates are made up."""

import numpy as np
import pytest
from support import ROOT

from microsim import InputError
from microsim.scenario.life_tables import COLUMNS, read_mortality
from microsim.scenario.schema.hazard import LifeTableFile
from microsim.tables import read_table

FILES = ROOT / "tests" / "files"


def mortality(file, **keys):
    return read_mortality(read_table(file, COLUMNS), LifeTableFile(**keys))


@pytest.mark.parametrize(
    ("name", "keys", "error"),
    [
        ("life_table_units_row/table.xlsx", {}, 0.02),
        # Rates that are constant over five years, and past 85, only come near the closed form.
        ("life_table_who_layout/table.csv", {"year": "2019", "measure": "mx"}, 0.2),
        ("life_table_who_layout/table.csv", {}, 0.2),
        ("life_table_who_layout/rates_only.csv", {"measure": "mx"}, 0.2),
    ],
)
def test_life_expectancy_is_that_of_the_rates_behind_the_table(name, keys, error):
    males = mortality(FILES / name, **keys)["male"]
    assert males.life_expectancy(0) == pytest.approx(77.84, abs=error)


def test_a_measure_is_known_by_its_symbol_whatever_words_follow(write):
    text = (FILES / "life_table_who_layout/table.csv").read_text()
    males = mortality(write("who.csv", text.replace("nMx - death", "nMx: death", 1)))["male"]
    assert (males.rates[0], males.rates[-1]) == (0.000331, 0.161273)


def test_years_side_by_side_need_a_choice(write):
    rows = "".join(f"nMx - rate,{age},0.1,0.2,0.3,0.4,0.5,0.6\n" for age in range(9))
    heads = ",,2019,2019,2019,2015,2015,2015\nIndicator,Age Group" + ",Both sexes,Male,Female" * 2
    file = write("who.csv", f"{heads}\n{rows}")
    with pytest.raises(InputError, match=r"holds 2 years.*year: 2019"):
        mortality(file)
    found = {sex: part.rates[0] for sex, part in mortality(file, year="2015").items()}
    assert found == {"all": 0.4, "male": 0.5, "female": 0.6}


@pytest.mark.parametrize(
    ("heads", "scales"),
    [
        ("qx", {"all": 1}),
        ("Male,Female,Total", {"male": 3, "female": 1, "all": 2}),
        ("Total,Males,Females", {"all": 2, "male": 3, "female": 1}),
    ],
)
@pytest.mark.parametrize("blocks", [1, 3])
def test_ages_in_blocks_side_by_side_and_a_total_column(write, heads, scales, blocks):
    qx = (np.arange(20) + 1) / 1000
    cells = [
        ",".join([str(age), *(f"{q * s:g}" for s in scales.values())]) for age, q in enumerate(qx)
    ]
    height = -(-20 // blocks)
    text = "\n".join(
        [",".join([f"Age,{heads}"] * blocks), *(",".join(cells[r::height]) for r in range(height))]
    )
    found = mortality(write("blocks.csv", text), measure="qx")
    assert set(found) == set(scales)
    for sex, scale in scales.items():
        assert found[sex].rates == pytest.approx(-np.log1p(-qx * scale))


def test_a_row_of_values_without_its_age_is_not_taken_for_units(write):
    rows = "".join(f"{age},0.1,9\n" for age in range(1, 9))
    with pytest.raises(InputError, match=r"line 2.*a value is missing"):
        mortality(write("t.csv", f"age,qx,ex\n,0.1,NA\n{rows}"))


@pytest.mark.parametrize(
    ("name", "keys", "sex", "expected"),
    [
        ("long_headings.xlsx", {}, "female", 27.43),
        ("long_headings.xlsx", {}, "male", 22.04),
        ("qx_qy.csv", {}, "female", 27.31),
        ("qx_qy.csv", {}, "male", 22.04),
        ("who.csv", {}, "female", 26.76),
        ("years.csv", {"year": "2030", "measure": "qx"}, "all", 22.04),
    ],
)
def test_life_expectancy_at_60_from_offices_layouts(name, keys, sex, expected):
    found = mortality(FILES / "life_table_offices" / name, **keys)[sex]
    assert found.life_expectancy(60) == pytest.approx(expected, abs=0.005)


def by_age(heads, cells):
    return heads + "\n" + "".join(f"A,{cells}\n".replace("A", str(age)) for age in range(9))


@pytest.mark.parametrize(
    ("heads", "cells", "keys"),
    [
        ("x,m(x),y,m(y)", "0.2,A,0.1", {}),
        ("age,Male m(x),Female m(x)", "0.2,0.1", {}),
        (",,Males (all causes),,,Females (all causes)\nage,mx,dx,age,mx,dx", "0.2,9,A,0.1,9", {}),
        (",,Men,,Women\nage,mx,ex,mx,ex", "0.2,5,0.1,10", {}),
        (",ex,,mx,\nage,Males,Females,Males,Females", "5,10,0.2,0.1", {}),
        (
            "age,mx male 2019,mx female 2019,mx male 2020,mx female 2020",
            "0.2,0.1,1,1",
            {"year": "2019"},
        ),
        (
            ",Males,,Females,\nage,2019,2020,2019,2020",
            "1,0.2,1,0.1",
            {"year": "2020", "measure": "mx"},
        ),
        (
            "age,X2017.2019.m,X2017.2019.f,X2018.2020.m",
            "0.2,0.1,1",
            {"year": "2017-2019", "measure": "mx"},
        ),
    ],
)
def test_each_sex_gets_its_own_column(write, heads, cells, keys):
    found = mortality(write("t.csv", by_age(heads, cells)), **keys)
    assert {sex: part.rates[0] for sex, part in found.items()} == {"male": 0.2, "female": 0.1}


@pytest.mark.parametrize(
    ("heads", "keys"),
    [
        ("age,my,ey", {}),
        ("Females,,All rights reserved\nage,dx,mx", {}),
        ("Females\nage,2019,2020", {"year": "2020", "measure": "mx"}),
        ("Females\n,2019,2020\nage,mx,mx", {"year": "2020"}),
    ],
)
def test_a_table_for_women_is_not_taken_for_everyones(write, heads, keys):
    assert set(mortality(write("t.csv", by_age(heads, "0.1,0.1")), **keys)) == {"female"}


def test_the_advice_for_a_column_a_year_can_be_followed():
    file = FILES / "life_table_offices/years.csv"
    with pytest.raises(InputError, match=r"holds 3 years.*`year: 2030`"):
        mortality(file)
    with pytest.raises(InputError, match=r"no year 2031.*`year: 2030`"):
        mortality(file, year="2031")
    with pytest.raises(InputError, match="`measure: qx`"):
        mortality(file, year="2030")


@pytest.mark.parametrize(
    ("heads", "warned"),
    [
        ("qx,qx.1", True),
        ("qx,qx_frauen", True),
        ("qx_male,qx_female", False),
        ("qx,qx_se", False),
        ("qx,m.e.(qx)", False),
        ("qx,1000qx", False),
        ("qx,qx_raw", False),
        ("qx,LY", False),
        ("qx,ly", False),
        ("qx,px", False),
    ],
)
def test_an_unread_column_that_may_be_the_other_sexs_is_named(write, heads, warned):
    warnings = []
    table = read_table(write("t.csv", by_age(f"age,{heads}", "0.2,0.1")), COLUMNS)
    read_mortality(table, warnings=warnings)
    assert ["qx_male and qx_female" in w.remedy for w in warnings] == [True] * warned
