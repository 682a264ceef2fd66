"""`fit panel` in discrete time."""

import json

import numpy as np
import pandas as pd
import pytest
from support import SCENARIOS, assert_share, assert_within_error, simulate

import microsim
from microsim.analyses.observation.api import observe
from microsim.estimation.panel.api import fit_panel

PLAIN = {"kind": "discrete", "tests": {"test": ["-", "+"]}, "time_unit": "months", "interval": 6}
FULL = PLAIN | {"misclassification": "per_test", "stayer": {"test": "-"}}


def two_states(patients, stayers=0.0, error=0.0, missing=0.0, visits=7):
    """Movers turn positive with probability 0.3, and negative with 0.2."""
    random = np.random.default_rng(1)
    mover = random.random(patients) >= stayers
    states = [mover & (random.random(patients) < 0.5)]
    for _ in range(visits - 1):
        states.append(mover & (random.random(patients) < np.where(states[-1], 0.8, 0.3)))
    seen = np.ravel(states, "F") ^ (random.random(patients * visits) < error)
    test = np.where(random.random(len(seen)) < missing, "", np.where(seen, "+", "-"))
    patient, visit = np.divmod(np.arange(len(seen)), visits)
    return pd.DataFrame({"patient": patient, "visit": visit + 1, "test": test})


@pytest.fixture(scope="module")
def fit():
    return fit_panel(FULL, two_states(1500, 0.3, 0.05, 0.05), starts=2, bootstrap=20, jobs=1)


def test_a_chain_that_is_seen_gives_its_counts_and_binomial_errors():
    fit = fit_panel(PLAIN, two_states(400, visits=3), starts=1, bootstrap=50, jobs=1)
    counts = fit.observed_transitions["count"].to_numpy().reshape(2, 2)
    shares = counts / counts.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(fit.transitions["estimate"], shares.ravel())
    se = np.sqrt(shares * (1 - shares) / counts.sum(axis=1, keepdims=True)).ravel()
    assert_within_error(fit.transitions["se"], se, se / np.sqrt(2 * 50))
    joint = fit.scenario["joint"]["fit"]
    drawn = pd.Series(np.sqrt(np.diag(joint["covariance"])), joint["parameters"])
    np.testing.assert_allclose(drawn[["p_1_2", "p_2_1"]], fit.transitions["se"][1:3], rtol=1e-3)
    assert (fit.stayer_proportion, fit.n_parameters) == (0, 3)


def test_stayers_and_errors_are_recovered(fit):
    table = fit.estimates.set_index("name")
    truth = {"stayer proportion": 0.3, "test=- -> test=+": 0.3, "test=+ -> test=-": 0.2}
    truth |= {"test=- seen as +": 0.05, "test=+ seen as -": 0.05}
    found = table.loc[list(truth)]
    assert_within_error(found["estimate"], list(truth.values()), found["se"])
    assert found["se"].max() < 0.03
    assert fit.converged
    assert not fit.warnings


def test_the_files_and_the_scenario(fit, tmp_path):
    fit.save(tmp_path)
    assert (
        json.loads((tmp_path / "fit.json").read_text())["stayer_proportion"]
        == fit.stayer_proportion
    )
    model = microsim.load(tmp_path / "scenario.yaml")
    found = simulate(model, 50_000).occupancy.query("time == 36").set_index("state")["proportion"]
    moves = fit.transitions["estimate"].to_numpy().reshape(2, 2)
    movers = fit.initial["estimate"].to_numpy() @ np.linalg.matrix_power(moves, 6)
    expected = [*(movers * (1 - fit.stayer_proportion)), fit.stayer_proportion]
    assert_share(found[["test=-", "test=+", "stayer"]], expected, 50_000)


def test_psa_keeps_the_link_between_stayers_and_movers(fit, tmp_path):
    """The share seen positive is well known, although its parts are not."""
    fit.save(tmp_path, report=False)
    drawn = microsim.psa(tmp_path / "scenario.yaml", draws=400, patients=2, engine="vector", jobs=1)
    p = drawn.parameter_draws
    stayers = fit.stayers.iloc[0]
    assert_within_error(p["start_3"].mean(), stayers["estimate"], stayers["se"] / np.sqrt(400))
    assert_within_error(p["start_3"].std(), stayers["se"], stayers["se"] / np.sqrt(800))
    # With more stayers, fewer of the negatives are movers, so those turn positive sooner.
    assert p["start_3"].corr(p["p_1_2"]) > 0.3


def test_shares_beyond_the_limit_are_dirichlets_of_the_same_variance(monkeypatch):
    monkeypatch.setattr("microsim.estimation.panel.discrete.scenario._MOST_CORRELATED", 0)
    fit = fit_panel(PLAIN, two_states(100, visits=3), starts=1, bootstrap=5, jobs=1)
    p, se = fit.transitions.loc[0, ["estimate", "se"]]
    assert p * (1 - p) / (fit.scenario["joint"]["p_1"]["n"] + 1) == pytest.approx(se**2)


def test_a_doubtful_step_is_said():
    data = two_states(30, visits=3).eval("visit = 6 * visit")
    data.loc[2, "visit"] += 1
    model = {key: value for key, value in PLAIN.items() if key != "interval"}
    causes = [warning.cause for warning in fit_panel(model, data, starts=1, bootstrap=0).warnings]
    assert "visits are mostly numbered 6 apart, and one step is 1" in causes
    assert "visits are taken to be a month apart" in causes


def test_a_dash_is_still_the_level_and_a_wide_digit_the_same_patient():
    data = two_states(30, visits=3).astype(str)
    other = data.replace("-", "\u2013")
    other.loc[0, "patient"] = "\uff10"
    plain, typed = (fit_panel(PLAIN, rows, starts=1, bootstrap=0) for rows in (data, other))
    assert (typed.n_patients, typed.log_likelihood) == (30, plain.log_likelihood)


def test_an_absent_row_is_a_missed_visit_whatever_the_numbering():
    data = two_states(150, missing=0.3)
    blank = fit_panel(PLAIN, data, starts=1, bootstrap=0)
    absent = data[data["test"] != ""]
    absent = fit_panel(PLAIN, absent.assign(visit=absent["visit"] * 6), starts=1, bootstrap=0)
    assert absent.log_likelihood == pytest.approx(blank.log_likelihood, abs=1e-4)
    assert "one step is 6" in absent.warnings[0].cause


def test_workers_change_nothing():
    data = two_states(60, visits=3)
    one, two = (fit_panel(PLAIN, data, starts=1, bootstrap=4, jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.estimates, two.estimates)


def test_em_that_is_cut_short_says_so():
    fit = fit_panel(FULL, two_states(100, 0.3, 0.05), max_iterations=3, jobs=1)
    assert not fit.converged
    assert "has not converged" in fit.warnings[0].cause


def test_the_shipped_study_of_18_states(tmp_path):
    study = observe(SCENARIOS / "hpv_screening.yaml", patients=600).panel
    fit = fit_panel(SCENARIOS / "panel" / "hpv_model.yaml", study, starts=1, bootstrap=0)
    assert (fit.converged, fit.n_parameters) == (True, 18 + 18 * 17 + 6 + 6 + 2)
    # The estimate spreads about twice as widely as it would if stayers could be seen.
    assert_share(fit.stayer_proportion, 0.25, 600 / 4)
    assert_share(fit.prevalence["observed"], fit.prevalence["expected"], fit.prevalence["tested"])
    fit.save(tmp_path, report=False)
    assert len(microsim.load(tmp_path / "scenario.yaml").scenario.joint) == 19


@pytest.mark.parametrize(
    ("row", "extra", "message"),
    [
        ("A,2,3,0", "", "line 4: column 'a': patient A has the unknown level '3'"),
        ("A,1,1,0", "", "line 4: column 'visit': patient A has a repeated visit"),
        ("A,1.5,1,0", "", "line 4: column 'visit': patient A has visit 1.5"),
        ("A,20240101,1,0", "", "line 4: column 'visit': patient A has visit 20240101"),
        ("A,2,1,0", "stayer: {a: 0}", "there is no level for b"),
        ("A,2,1,0", "stayer: {a: 0, b: 2}", "unknown level '2'"),
        (
            "A,2,1,0",
            "misclassification: per_test\nstructural_zeros: [{truth: {a: 0}, seen: {b: 1}}]",
            "several tests",
        ),
        (
            "A,2,1,0",
            "misclassification: joint\nstructural_zeros: [{truth: {a: 0}, seen: {b: 1}}]",
            "never be recorded correctly",
        ),
    ],
)
def test_bad_input(cli, write, tmp_path, row, extra, message):
    model = write("m.yaml", "kind: discrete\ntests: {a: [0, 1], b: [0, 1]}\n" + extra)
    data = write("d.csv", f"patient,visit,a,b\nA,0,0,\nA,1,1,1\n{row}\n")
    result = cli("fit", "panel", model, data, "--out", tmp_path)
    assert result.status == 2
    assert message in result.err
