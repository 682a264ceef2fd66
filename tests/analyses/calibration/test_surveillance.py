"""The shipped surveillance model, its simulated targets and its posterior."""

import runpy

import pandas as pd
import pytest
from ruamel.yaml import YAML
from support import SCENARIOS

import microsim

MODEL = SCENARIOS / "hcc_surveillance.yaml"


def test_the_targets_are_those_that_the_script_simulates_and_the_posterior_holds_its_truth(capsys):
    truth = runpy.run_path(str(SCENARIOS / "refit" / "hcc_surveillance.py"))["TRUTH"]
    targets = microsim.load(MODEL).scenario.validation.values()
    assert YAML().load(capsys.readouterr().out) == {own.measure: own.rows for own in targets}
    posterior = pd.read_csv(SCENARIOS / "data" / "hcc_surveillance_posterior.csv")
    for name, value in truth.items():
        assert 0.025 < (posterior[name] < value).mean() < 0.975


@pytest.mark.slow
def test_the_psa_draws_the_posterior_and_surveillance_finds_tumours_earlier():
    result = microsim.psa(MODEL, 40, patients=2000, engine="vector", jobs=1)
    assert {"onset", "doubling", "incidental"} <= set(result.parameter_draws)
    early = result.psa_measures.query("measure == 'early_share' and `from` == 5").set_index(
        "strategy"
    )
    assert early["value_lower"]["six_monthly"] > early["value_upper"]["none"]
    assert not microsim.validate(MODEL, engine="vector", jobs=1).missed
