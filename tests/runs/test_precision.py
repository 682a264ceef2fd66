import json

import pandas as pd
import pytest
from support import BENCHMARK, SCENARIOS, assert_within_error, exponential, mortal

import microsim

ILLNESS = SCENARIOS / "illness_death.yaml"


def test_a_run_goes_on_until_its_error_is_small_enough(cli, tmp_path):
    options = ("--threshold", 40000, "--patients", 700, "--replications", 1, "--no-report")
    result = cli("run", BENCHMARK, *options, "--precision", 150, "--jobs", 1, "--out", tmp_path)
    assert "under the 150 asked for" in result.out
    [row] = pd.read_csv(tmp_path / "comparisons.csv").itertuples()
    assert 135 < row.incremental_nmb_se < 150
    exact = 40000 * (10.187177 - 9.354229) - (66938.71 - 38841.99)
    assert_within_error(row.incremental_nmb, exact, row.incremental_nmb_se)

    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert manifest["precision"]["reached"] == pytest.approx(row.incremental_nmb_se)
    plain = microsim.run(
        BENCHMARK,
        threshold=40000,
        patients=700,
        replications=manifest["replications"],
        engine="vector",
        jobs=1,
    )
    for name in ("summary", "survival", "replications", "convergence"):
        saved = pd.read_csv(tmp_path / f"{name}.csv")
        pd.testing.assert_frame_equal(saved, getattr(plain, name), rtol=1e-9)


def test_a_psa_adds_draws():
    grown = microsim.psa(ILLNESS, 2, patients=50, precision=300, jobs=1)
    assert 240 < grown.psa_incremental["incremental_nmb_se"].max() < 300
    plain = microsim.psa(ILLNESS, grown.plan.draws, patients=50, engine="vector", jobs=1)
    pd.testing.assert_frame_equal(grown.draws, plain.draws, rtol=1e-9)
    pd.testing.assert_frame_equal(grown.parameter_draws, plain.parameter_draws)


def test_a_psa_warns_of_the_draws_that_it_added():
    model = mortal(
        exponential(0.1),
        {"utility": "u"},
        parameters={"u": {"value": 0.7, "distribution": "normal", "se": 0.1}},
        strategies={"a": {}, "b": {"set": {"u": 0.5}}},
        threshold=1,
    )
    options = {"patients": 2, "engine": "vector", "jobs": 1}
    assert not microsim.psa(model, 100, **options).warnings
    grown = microsim.psa(model, 100, precision=0.015, **options)
    assert grown.parameter_draws["u"].max() > 1
    assert grown.warnings == microsim.psa(model, grown.plan.draws, **options).warnings != ()


def test_a_few_patients_who_happen_to_agree_do_not_end_the_run():
    strategies = {"a": {}, "b": {"set": {"rate": 0.002}}}
    model = mortal(
        exponential("rate"), parameters={"rate": 0.001}, strategies=strategies, threshold=1
    )
    options = {"patients": 3, "replications": 1, "jobs": 1}
    assert microsim.run(model, **options).comparisons["incremental_nmb_se"][0] == 0
    assert microsim.run(model, precision=0.01, **options).comparisons["incremental_nmb_se"][0] > 0


@pytest.mark.parametrize(
    ("model", "precision", "message"),
    [
        (ILLNESS, 0, "the value is 0"),
        (ILLNESS, float("nan"), "the value is nan"),
        (ILLNESS, 1e-3, "ask for less precision"),
        (mortal(exponential(1)), 1, "needs a threshold"),
        (mortal(exponential(1), threshold=1), 1, "needs two strategies"),
    ],
)
def test_a_precision_that_cannot_be_had(model, precision, message):
    with pytest.raises(microsim.InputError, match=message):
        microsim.run(model, precision=precision, jobs=1)
