"""`validate` with draws allows for uncertain inputs in its tests of targets."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import exponential, mortal

import microsim
from microsim.analyses.base_case import standard

RATE, INPUT_SE, SE = 0.1, 0.01, 0.004


def compared(observed):
    """A constant death rate against its observed values in two bands."""
    rows = [{"from": 5 * i, "to": 5 * i + 5, "value": x, "se": SE} for i, x in enumerate(observed)]
    return mortal(
        exponential("rate"),
        horizon=10,
        parameters={"rate": {"value": RATE, "distribution": "normal", "se": INPUT_SE}},
        measures={"deaths": {"entries": {"p": "dead"}}},
        validation={"seen": {"kind": "external", "measure": "deaths", "rows": rows}},
    )


def validated(observed, **options):
    return microsim.validate(compared(observed), jobs=1, **options)


@pytest.mark.parametrize(
    ("observed", "verdict"), [([0.115, 0.117], "pass"), ([0.088, 0.112], "miss")]
)
def test_an_uncertain_level_is_excused_but_a_wrong_shape_is_not(observed, verdict):
    result = validated(observed, draws=2000, engine="cohort", cycle_length=0.25)
    row, gaps = result.targets.iloc[0], np.subtract(observed, RATE)
    covariance = SE**2 * np.eye(2) + INPUT_SE**2
    expected = gaps @ np.linalg.solve(covariance, gaps)
    assert stats.chi2.isf(row["p_value"], 2) == pytest.approx(expected, rel=0.12)
    assert (row["verdict"], row["verdict_as_fitted"]) == (verdict, "miss")
    assert result.missed == ["seen"] * (verdict == "miss")
    limits = row[["predicted_lower", "predicted_upper"]].tolist()
    assert limits == pytest.approx(stats.norm.interval(0.95, RATE, INPUT_SE), abs=0.002)


def test_simulated_patients_add_little_to_the_spread_of_the_draws():
    exact, drawn = (
        validated([0.115, 0.117], draws=100, **options)
        for options in ({"engine": "cohort"}, {"engine": "vector", "patients": 5000})
    )
    widths = [r.targets["predicted_upper"] - r.targets["predicted_lower"] for r in (exact, drawn)]
    assert list(widths[1]) == pytest.approx(list(widths[0]), rel=0.15)
    assert "With its inputs taken as exact, the model would miss 'seen'" in str(drawn)
    assert not drawn.warnings


def test_a_report_with_a_psa_tests_its_targets_as_validate_does(tmp_path, monkeypatch):
    model, options = compared([0.115, 0.117]), {"engine": "cohort", "jobs": 1}
    results = microsim.run(model, **options)
    microsim.write_report(results, microsim.psa(model, 30, **options), out=tmp_path)
    row, alone = (
        pd.read_csv(tmp_path / "targets.csv").iloc[0],
        microsim.validate(model, draws=30, **options),
    )
    assert (row["verdict"], row["verdict_as_fitted"]) == ("pass", "miss")
    assert row["p_value"] == pytest.approx(alone.targets["p_value"][0])
    assert "The model misses" not in (tmp_path / "report.html").read_text("utf-8")

    monkeypatch.delattr(standard, "discounting")  # The run has kept what the report worked out.
    assert len(results.discounting) == 2
