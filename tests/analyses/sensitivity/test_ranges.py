import json

import numpy as np
import pytest
from scipy import stats
from support import DEAD, mortal, one_process

import microsim
from microsim.analyses.sensitivity import ranges
from microsim.analyses.sensitivity.report import sensitivity_blocks
from microsim.report.page import Picture
from microsim.runs.totals import draw_parameters

QUICK = {"engine": "vector", "jobs": 1, "replications": 1}


@pytest.fixture
def fit(write):
    """A hazard from a made-up fit file."""

    def written(family, coefficients, covariance, **keys):
        stated = {"format": 1, "time_unit": "years", "log_likelihood": 0, "n": 100, "events": 50}
        stated |= {"family": family, "coefficients": coefficients, "covariance": covariance}
        return {"fit": str(write("trial.json", json.dumps(stated | keys)))}

    return written


def test_a_fitted_effect_is_varied_over_its_interval(fit):
    coefficients = {"log(rate)": np.log(0.3), "effect of treated": np.log(0.8)}
    covariance = [[0.012, -0.012], [-0.012, 0.16**2]]
    model = mortal(
        fit("exponential", coefficients, covariance, covariates=[{"name": "treated"}]),
        {"utility": "u", "costs": {"drug": "3000 * treated"}},
        parameters={"treated": 0, "u": 0.8},
        strategies={"usual": {}, "drug": {"set": {"treated": 1}}},
        horizon=20,
        threshold=30_000,
    )
    result = microsim.sensitivity(model, patients=20_000, **QUICK)
    rows = result.one_way.query("parameter == 'trial: effect of treated' and strategy == 'drug'")
    rates = 0.3 * np.exp(stats.norm(np.log(0.8), 0.16).interval(0.95))
    treated, usual = -np.expm1(-20 * rates) / rates, -np.expm1(-6) / 0.3
    distance = rows["incremental_nmb"] - (24_000 * (treated - usual) - 3000 * treated)
    assert (distance.abs() < 4 * rows["incremental_nmb_se"]).all()
    effect = "'Time from alive to dead: effect of treated on log of rate'"
    assert f"changes within the range of {effect}." in result.verdict()
    assert "one-way analysis: u (no range stated)." in result.verdict()
    asked = microsim.sensitivity(model, vary={"u": (0.7, 0.9)}, patients=100, **QUICK)
    assert f": log of rate' and {effect} (not asked for)" in asked.verdict()


def test_the_rest_of_a_curve_follows_one_of_its_parameters(fit):
    hazard = fit("weibull", {"log(shape)": 0, "log(scale)": 1}, [[0.04, 0.03], [0.03, 0.09]])
    [group] = mortal(hazard).uncertainty
    one_sd = group.one_way(0, stats.norm.cdf([1]))
    np.testing.assert_allclose(one_sd[:, 0], [0.2, 1 + 0.2 * 0.03 / 0.04])


@pytest.mark.parametrize("listed", [["a", "b", "c"], ["a", "b"]])
def test_a_share_moves_over_its_own_interval_and_the_others_make_room(listed):
    states = {name: {"on_entry": {"costs": {"all": cost}}} for name, cost in (("x", 0), ("y", 1))}
    model = one_process(
        states | {"z": DEAD},
        start={"x": "a", "y": "b", "z": "c" if "c" in listed else "rest"},
        parameters={"a": 0.2, "b": 0.6, "c": 0.2},
        joint={"row": {"distribution": "dirichlet", "parameters": listed, "n": 50}},
        cycle={"length": 1},
    )
    table = microsim.sensitivity(model, jobs=1).one_way
    assert list(table["parameter"].unique()) == listed
    rows, limits = table.query("parameter == 'a'"), np.array(stats.beta(10, 40).interval(0.95))
    np.testing.assert_allclose(rows["value"], limits)
    np.testing.assert_allclose(rows["cost"], 0.75 * (1 - limits))


def test_a_spline_that_turns_down_is_drawn_again_and_counted(fit):
    """With no inner knot the hazard has the sign of gamma1, which is N(1, 0.6^2)."""
    hazard = fit("spline", {"gamma0": -1, "gamma1": 1}, [[0.01, 0], [0, 0.36]], knots=[-1, 2])
    model, slope = mortal(hazard), stats.norm(1, 0.6)
    result = microsim.psa(model, 1000, patients=2, **QUICK)
    truncated = stats.truncnorm(-1 / 0.6, np.inf, 1, 0.6)
    assert stats.kstest(result.parameter_draws["trial: gamma1"], truncated.cdf).pvalue > 1e-3
    count = result.manifest["redrawn"]["trial"]
    assert stats.binomtest(count, 1000, slope.cdf(0)).pvalue > 1e-3
    assert f"{count} of 1,000 draws of this fit gave no valid curve" in str(result.warnings)
    fewer = draw_parameters(model, 100, seed=1)["trial: gamma1"]
    np.testing.assert_array_equal(fewer, result.parameter_draws["trial: gamma1"][:100])

    verdict = microsim.sensitivity(model, patients=10, **QUICK).verdict()
    assert "to dead: gamma1' (no valid curve at its limit)." in verdict


def test_the_tornado_says_that_a_curve_is_less_certain_than_its_bars(fit):
    # The mean is shape / rate, so the two coefficients all but cancel when they move together.
    covariance = np.array([[0.012, 0.0139], [0.0139, 0.02]])
    hazard = fit("gamma", {"log(shape)": 0.6, "log(rate)": 0.0}, covariance.tolist())
    model = mortal(hazard, horizon=30)
    means = [
        end["trial: log(shape)"] - end["trial: log(rate)"]
        for ends in ranges.stated(model).ends.values()
        for end in ends
    ]
    assert np.ptp(means) < 0.7 * 2 * 1.96 * np.sqrt([1, -1] @ covariance @ [1, -1])
    result = microsim.sensitivity(model, patients=20, **QUICK)
    tables = {"base_case": result.base_case, "one_way": result.one_way}
    (tornado,) = (b for b in sensitivity_blocks(model, tables, None) if isinstance(b, Picture))
    assert "only part of its curve's uncertainty" in tornado.caption


@pytest.mark.parametrize("kind", ["multivariate_normal", "rows"])
@pytest.mark.parametrize(("correlation", "is_said"), [(0.95, True), (-0.95, True), (0.3, False)])
def test_correlated_inputs_that_move_alone_are_named(write, kind, correlation, is_said):
    covariance = 0.01 * np.array([[1, 0, correlation], [0, 1, 0], [correlation, 0, 1]])
    rows = np.random.default_rng(1).multivariate_normal(np.ones(3), covariance, 500)
    file = write("rows.csv", "a,b,c\n" + "\n".join(",".join(map(str, row)) for row in rows))
    keys = {"file": str(file)} if kind == "rows" else {"covariance": covariance.tolist()}
    model = one_process(
        {"x": {"costs": {"all": "a + b + c"}}},
        parameters={"a": 1, "b": 1, "c": 1},
        joint={"all": {"distribution": kind, "parameters": ["a", "b", "c"]} | keys},
        cycle={"length": 1},
    )

    def verdict(model, **options):
        return microsim.sensitivity(model, jobs=1, **options).verdict()

    assert ("a and c are strongly correlated" in verdict(model)) == is_said
    assert ("a and c are strongly correlated" in verdict(model, vary={"c": (1, 2)})) == is_said
    assert "correlated" not in verdict(model, vary={"b": (1, 2)})
    assert "correlated" not in verdict(model, set={"a": 2})
