"""`validate` with draws allows for uncertain inputs in its tests of targets."""

import numpy as np
import pytest
from scipy import stats
from support import exponential, mortal

import microsim

RATE, INPUT_SE, SE = 0.1, 0.01, 0.004


def validated(observed, **options):
    """A constant death rate against its observed values in two bands."""
    rows = [{"from": 5 * i, "to": 5 * i + 5, "value": x, "se": SE} for i, x in enumerate(observed)]
    model = mortal(
        exponential("rate"),
        horizon=10,
        parameters={"rate": {"value": RATE, "distribution": "normal", "se": INPUT_SE}},
        measures={"deaths": {"entries": {"p": "dead"}}},
        validation={"seen": {"kind": "external", "measure": "deaths", "rows": rows}},
    )
    return microsim.validate(model, jobs=1, **options)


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
