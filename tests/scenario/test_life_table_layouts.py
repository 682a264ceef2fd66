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
