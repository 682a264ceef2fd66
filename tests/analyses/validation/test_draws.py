"""Validation that allows for the uncertainty of the model's inputs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import microsim
from microsim.analyses.validation import words

SIZE = {"patients": 20_000, "replications": 1, "engine": "vector", "jobs": 1}
RATE, SIGMA = 0.2, 0.15
MEDIAN = RATE * np.exp(-(SIGMA**2) / 2)


def scenario(hazard=None, uncertain=True, **keys):
    """By default, a constant hazard whose log is normal with the standard deviation SIGMA."""
    se = RATE * np.sqrt(np.expm1(SIGMA**2))
    rate = {"value": RATE, "distribution": "lognormal", "se": se} if uncertain else RATE
    keys |= {} if hazard else {"parameters": {"rate": rate}}
    way = {"to": "dead", "hazard": hazard or {"family": "exponential", "rate": "rate"}}
    process = {
        "start": "alive",
        "states": {"alive": {"transitions": [way]}, "dead": {"death": True}},
    }
    return microsim.Scenario.model_validate({"horizon": 10, "processes": {"p": process}} | keys)


def figure(rate):
    return pd.DataFrame({"time": [5.0], "survival": [np.exp(-5 * rate)]})


def said(result):
    return " ".join(words.conclusions(result.table, result.summary, "years"))


@pytest.mark.parametrize("engine", ["vector", "cohort"])
def test_the_band_and_the_test_are_those_of_the_known_distribution(engine):
    rate, n = MEDIAN * np.exp(1.5 * SIGMA), 2000
    cycles = {"cycle": {"length": 1}} if engine == "cohort" else {}
    options = SIZE | {"engine": engine, "draws": 1000, "n": n}
    result = microsim.validate(scenario(**cycles), figure(rate), **options)
    row, summary = result.table.iloc[0], result.summary.iloc[0]
    limits = np.exp(-5 * MEDIAN * np.exp(SIGMA * np.array([1.96, -1.96])))
    assert_allclose([row["predicted_lower"], row["predicted_upper"]], limits, atol=0.015)
    sampling = np.expm1(5 * rate) / (n * (5 * rate) ** 2)
    z = 1.5 * SIGMA / np.sqrt(SIGMA**2 + sampling)
    assert stats.norm.isf(summary["p_value"] / 2) == pytest.approx(z, abs=0.15)
    assert (summary["verdict"], summary["verdict_as_fitted"]) == ("pass", "miss")
    assert row["verdict"] == "within"
    assert summary["mean_difference_lower"] < 0 < summary["mean_difference_upper"]
    assert "As fitted, the model misses" in said(result)
    result.require()


def test_a_miss_says_whether_the_inputs_were_allowed_for():
    options = SIZE | {"n": 2000}
    far = microsim.validate(scenario(), figure(2 * RATE), draws=100, **options)
    assert far.missed
    assert "by more than its inputs' uncertainty allows" in said(far)
    assert "as exact" not in said(far)
    assert "as exact" in said(microsim.validate(scenario(), figure(2 * RATE), **options))
    exact = microsim.validate(scenario(uncertain=False), figure(2 * RATE), draws=100, **options)
    assert "as exact" not in said(exact)
    assert "nothing was drawn" in str(exact.warnings[0])


@pytest.mark.slow
def test_an_uncertain_level_does_not_excuse_a_wrong_shape():
    times = 5 * (-np.log((np.arange(1000) + 0.5) / 1000)) ** (1 / 1.4)
    rows = pd.DataFrame({"time": np.minimum(times, 10), "event": times < 10})
    assert microsim.validate(scenario(), rows, draws=100, **SIZE).summary["p_value"][0] < 1e-6


@pytest.mark.slow
def test_workers_change_nothing_and_a_report_uses_its_psas_draws(tmp_path):
    cohort = {"kind": "external", "n": 2000, "survival": {5: 0.3}}
    model = microsim.build(scenario(validation={"registry": cohort}))
    alone = microsim.validate(model, draws=50, **SIZE | {"jobs": 2}).summary
    psa = microsim.psa(model, 50, **SIZE | {"patients": 100})
    microsim.write_report(microsim.run(model, **SIZE), psa, out=tmp_path)
    reported = pd.read_csv(tmp_path / "validation_summary.csv")
    assert reported["p_value"][0] == pytest.approx(alone["p_value"][0])
    assert "As fitted, the model misses" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ratio", "trials", "low", "high"), [(1, 200, 0.01, 0.1), (1.6, 40, 0.8, 1)]
)
def test_a_fit_to_few_patients_is_judged_fairly_by_many(tmp_path, ratio, trials, low, high):
    def patients(rng, n, ratio):
        time, leaving = 5 * (rng.exponential(size=n) / ratio) ** (1 / 1.3), rng.uniform(4, 10, n)
        return pd.DataFrame({"time": np.minimum(time, leaving), "event": time < leaving})

    misses, file = 0, tmp_path / "fit.json"
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        fits = microsim.fit_survival(patients(rng, 150, 1), families="weibull", time_unit="years")
        fits.model().write(file)
        others = patients(rng, 3000, ratio)
        result = microsim.validate(
            scenario({"fit": str(file)}), others, draws=50, seed=seed, **SIZE
        )
        misses += bool(result.missed)
    assert low <= misses / trials <= high
