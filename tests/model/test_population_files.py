"""Attributes drawn from the rows of a file."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT, assert_within_error, mortal, simulate

import microsim


def test_two_sheets_are_drawn_from_independently():
    model = microsim.load(ROOT / "tests/files/sheets_correlated/model.yaml")
    row = simulate(model, 20_000).summary.iloc[0]
    assert_within_error(row["cost"], 1000 * 25 / 50 * 11 / 23, row["cost_se"])


def test_one_sheet_gives_one_row_whether_or_not_it_is_named(tmp_path):
    file = str(tmp_path / "people.xlsx")
    pd.DataFrame({"a": np.arange(9), "b": np.arange(9)}).to_excel(file, index=False)
    population = {"a": {"file": file}, "b": {"file": file, "sheet": "sheet1"}}
    model = mortal({"median": 1}, {"costs": {"gap": "abs(a - b)"}}, population=population)
    assert simulate(model, 200).summary["cost"].item() == 0


@pytest.mark.parametrize(
    "slip", ["Late", "late.", "<b>late</b>", "**late**", "\uff4c\uff41\uff54\uff45"]
)
def test_a_category_spelled_in_two_ways_is_caught(slip, write):
    file = write("people.csv", f"stage,events,time\nlate,1,2\nearly,1,2\n{slip},1,2\nlate,1,2\n")
    (warning,) = mortal({"median": 1}, population={"stage": {"file": str(file)}}).warnings
    assert f"line 4: column 'stage': 'late' and '{slip}' look like one" in str(warning)
    with pytest.raises(microsim.InputError, match=r"line 4.*look like one category"):
        microsim.rates(file, events="events", time="time", by="stage")
