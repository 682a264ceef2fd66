"""The fitted liver cancer model: against its own patients, and against the script that fits it."""

import importlib.util

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import SCENARIOS, SHARED, needs_shared, simulate

import microsim

LIVER = SHARED / "outside" / "liver"
MODEL = SCENARIOS / "hcc_recurrence.yaml"


@pytest.fixture(scope="module")
def script():
    spec = importlib.util.spec_from_file_location(
        "refit", SCENARIOS / "refit" / "hcc_recurrence.py"
    )
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def test_it_is_within_three_points_of_its_own_patients():
    table = microsim.validate(MODEL, kind="internal", patients=5000, engine="vector", jobs=1).table
    assert len(table) == 6 and table["difference"].abs().max() < 0.03


def test_each_rule_treats_the_recurrences_that_it_names():
    run = simulate(MODEL, 1000, set={"cost_embolisation": 1})
    costs = run.costs.query("category == 'retreatment'").set_index("strategy")["cost"]
    events = run.events.query("to == 'recurred'").assign(worth=lambda rows: 1.02 ** -rows["time"])
    events["number"] = events.groupby(["strategy", "patient"]).cumcount()
    for strategy, most in (("resection_retreat_once", 1), ("resection_retreat_thrice", 3)):
        treated = events[(events["strategy"] == strategy) & (events["number"] < most)]
        assert costs[strategy] == pytest.approx(treated["worth"].sum() / 1000)


@needs_shared
def test_the_stated_figures_are_those_of_the_data(script, tmp_path):
    patients, seen = script.patients_and_recurrences(LIVER / "sysucc_visits.csv")
    model = microsim.load(MODEL)
    cohorts = script.own_cohorts(patients) | script.second_cohorts(LIVER / "asaur_patients.csv")
    for name, keys in cohorts.items():
        assert model.scenario.validation[name].model_dump(include=set(keys)) == keys
    drawn = simulate(model, 20_000).patients.filter(like="attribute.").mean()
    assert_allclose(
        drawn["attribute." + pd.Index(script.ATTRIBUTES)],
        patients[script.ATTRIBUTES].mean(),
        rtol=0.03,
    )
    for first in ("resection", "embolisation"):
        share = script.retreated(patients, seen)["mean"][first]
        assert model.scenario.value_of(f"retreated_after_{first}") == round(share, 3)
    visits = pd.read_csv(LIVER / "sysucc_visits.csv")
    visits["Date"] = pd.Timestamp("2010-01-01") + pd.to_timedelta(visits.pop("Day").round(), "D")
    visits.to_csv(tmp_path / "dated.csv", index=False)
    assert abs(len(script.patients_and_recurrences(tmp_path / "dated.csv")[1]) - len(seen)) < 3


@needs_shared
@pytest.mark.slow
def test_a_short_refit_comes_near_the_shipped_coefficients(script):
    fits = script.refit(*script.patients_and_recurrences(LIVER / "sysucc_visits.csv"), rounds=32)
    for key, fit in fits.items():
        shipped = script.Fit.model_validate_json(
            (SCENARIOS / "data" / script.FILES[key]).read_text()
        )
        gaps = np.subtract(list(fit.coefficients.values()), list(shipped.coefficients.values()))
        assert np.all(np.abs(gaps) < 3 * np.sqrt(np.diag(shipped.covariance)))
