import math

import pandas as pd
import pytest

SCENARIO = """
time_unit: {unit}
horizon: {horizon}
processes:
  life:
    start: alive
    states:
      alive: {{transitions: [{{to: dead, hazard: {{family: exponential, rate: {rate}}}}}]}}
      dead: {{death: true}}
"""


@pytest.fixture
def compare(cli, tmp_path):
    """The same model, with half dying each year, written in years and in months."""
    paths = []
    for unit, per_year in (("years", 1), ("months", 12)):
        paths.append(path := tmp_path / f"{unit}.yaml")
        text = SCENARIO.format(unit=unit, horizon=2 * per_year, rate=math.log(2) / per_year)
        path.write_text(text, "utf-8")
    options = ("--engine", "cohort", "--no-report", "--out", tmp_path / "out")
    return lambda length: cli("compare", *paths, "--cycle-length", length, *options)


def test_a_cycle_length_with_its_unit_serves_scenarios_in_different_units(compare, tmp_path):
    assert compare("12 months").status == 0
    years = pd.read_csv(tmp_path / "out" / "compared.csv")["life_years"]
    assert years.tolist() == pytest.approx([1 / 2 + 0.5 + 0.25 / 2] * 2)


def test_a_bare_cycle_length_is_refused_where_it_could_mean_either(compare):
    result = compare("1")
    assert result.status == 2
    assert "months and years" in result.err
