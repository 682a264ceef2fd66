"""`fit panel` in continuous time: closed forms, a round trip, and bad input."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import SCENARIOS, assert_share, assert_within_error, simulate

import microsim
from microsim.analyses.observation.api import observe
from microsim.estimation.panel.api import fit_panel

ILLNESS = {
    "time_unit": "months",
    "transitions": {"cirrhosis": ["hcc", "dead"], "hcc": ["dead"]},
    "exact": ["dead"],
    "censored": {"alive": ["cirrhosis", "hcc"]},
    "misclassification": {"cirrhosis": ["hcc"], "hcc": ["cirrhosis"]},
    "first_state_known": True,
}
DYING = {
    "time_unit": "months",
    "transitions": {"well": ["dead"]},
    "exact": ["dead"],
    "covariates": ["x"],
}


def lives(x):
    """Sixty patients, who die after 1, 2, ... 60 months."""
    first = pd.DataFrame({"patient": range(60), "time": 0, "state": "well", "x": x})
    return pd.concat([first, first.assign(time=range(1, 61), state="dead")], ignore_index=True)


@pytest.fixture(scope="module")
def study():
    return observe(SCENARIOS / "cirrhosis_progression.yaml", patients=1925).panel


@pytest.fixture(scope="module")
def small(study):
    return study.query("patient < 150")


@pytest.fixture(scope="module")
def cohort_fit(study):
    return fit_panel(SCENARIOS / "panel" / "cirrhosis_model.yaml", study, starts=1)


def test_exact_deaths_give_the_exponential_estimate():
    random = np.random.default_rng(1)
    group = np.repeat(["control", "treated"], 100)
    time = np.minimum(random.exponential(np.where(group == "control", 2, 4)), 3)
    first = pd.DataFrame({"patient": range(200), "time": 0, "state": "well", "arm": group})
    data = pd.concat([first, first.assign(time=time, state=np.where(time < 3, "dead", "well"))])
    model = {"transitions": {"well": ["dead"]}, "exact": ["dead"], "covariates": ["arm"]}
    fit = fit_panel(model | {"profiles": {"treated": {"arm": "treated"}}}, data)
    deaths, exposure = (time < 3).reshape(2, -1).sum(axis=1), time.reshape(2, -1).sum(axis=1)
    rates = deaths / exposure
    np.testing.assert_allclose(
        fit.estimates["estimate"], [rates[0], rates[1] / rates[0]], rtol=1e-5
    )
    np.testing.assert_allclose(fit.estimates["log_se"] ** 2, np.cumsum(1 / deaths), rtol=1e-4)
    assert fit.log_likelihood == pytest.approx(deaths @ (np.log(rates) - 1))
    stay = fit.mean_stays.set_index("profile").loc["treated"]
    assert [stay["estimate"], stay["se"]] == pytest.approx(
        np.array([1, deaths[1] ** -0.5]) / rates[1], rel=1e-4
    )
    assert fit.observed_transitions["count"].tolist() == [200 - deaths.sum(), deaths.sum(), 0, 0]


def test_the_published_model_is_recovered_from_its_simulated_study(cohort_fit):
    parameters = microsim.load(SCENARIOS / "cirrhosis_progression.yaml").scenario.parameters
    stems = {
        ("cirrhosis", "hcc"): "hcc",
        ("cirrhosis", "dead"): "death",
        ("hcc", "dead"): "hcc_death",
    }
    ratios = cohort_fit.estimates.query("quantity == 'hazard ratio'")
    truth = [
        parameters[f"b_{stems[r, s]}_{c}"].value
        for r, s, c in ratios[["from", "to", "covariate"]].to_numpy()
    ]
    assert_within_error(ratios["log_estimate"], truth, ratios["log_se"])
    errors = cohort_fit.misclassification.query("truth != seen")
    assert_within_error(errors["estimate"], [0.0237, 0.1408], errors["se"])
    man = cohort_fit.probabilities.query(
        "profile == 'man to 65' and time == 24 and `from` == 'cirrhosis'"
    )
    assert_within_error(man["estimate"][1:], [0.250, 0.161], man["se"][1:])
    prevalence = cohort_fit.prevalence
    assert_share(prevalence["observed"], prevalence["expected"].clip(1e-9, 1 - 1e-9), 1500)
    assert "simulated" in cohort_fit.source


def test_hidden_states_are_decoded_better_than_they_were_seen(cohort_fit, study):
    seen = (study["state"] != "alive").to_numpy()
    wrong = (cohort_fit.states[["observed", "viterbi"]].ne(study["true.disease"], axis=0))[
        seen
    ].mean()
    assert wrong["viterbi"] < wrong["observed"] / 2


def test_the_written_scenario_simulates_the_fit(cohort_fit, tmp_path):
    cohort_fit.save(tmp_path, report=False)
    model = microsim.load(tmp_path / "scenario.yaml")
    assert not model.warnings
    occupancy = simulate(model, 100_000).occupancy.query("time == 72").set_index("state")
    # The model's share dead, averaged over the patients' covariates, at a grid time near the end.
    dead = cohort_fit.prevalence.query("state == 'dead'")
    assert_share(
        occupancy.loc["dead", "proportion"], np.interp(72, dead["time"], dead["expected"]), 100_000
    )
    joint = model.scenario.joint["fit"]
    np.testing.assert_allclose(np.diag(joint.covariance), cohort_fit.estimates["log_se"][:18] ** 2)


def test_psa_spreads_as_the_fit_says_and_a_strategy_can_change_a_rate(tmp_path, write):
    """With one exponential rate q a month, life-years to time T are (1 - exp(-q T)) / 12 q."""
    fit = fit_panel(DYING, lives(x=np.arange(60) % 2))
    fit.save(tmp_path, report=False)
    halved = "{set: {log_q_well_dead: log_q_well_dead + log(0.5)}}"
    own = write("own.yaml", f"extends: scenario.yaml\nstrategies: {{usual: {{}}, new: {halved}}}")
    found = microsim.psa(own, draws=400, patients=400, engine="vector", jobs=1)
    logs = found.parameter_draws[["log_q_well_dead", "log_hr_well_dead_x"]].to_numpy()
    # Each group has 30 deaths, so each log rate has a variance of 1 / 30, and they are independent.
    assert_within_error(np.cov(logs.cumsum(axis=1).T) * 30, np.eye(2), np.sqrt(2 / 400))
    for strategy, ratio in (("usual", 1), ("new", 0.5)):
        rates = ratio * np.exp(logs.cumsum(axis=1))
        exact = (-np.expm1(-60 * rates) / (12 * rates)).mean(axis=1)
        errors = found.draws[found.draws["strategy"] == strategy]["life_years"] - exact
        assert_within_error(errors.mean(), 0, errors.sem())
        assert errors.std() < 2.5 / np.sqrt(400)  # The most noise that lives of 0 to 5 years have.


@pytest.mark.parametrize(
    ("cells", "keys", "term", "value"),
    [
        (["no", "Yes"], {"profiles": {"p": {"x": True}}}, "x", 1),
        (["0%", "50%"], {"profiles": {"p": {"x": "50%"}}}, "x", 0.5),
        ([7, 3], {"reference": {"x": 7}, "profiles": {"p": {"x": 3}}}, "x=3", 1),
    ],
)
def test_covariates_however_they_are_written(cells, keys, term, value):
    fit = fit_panel(DYING | keys, lives(x=cells * 30), starts=1)
    (ratio,) = fit.hazard_ratios.itertuples()
    assert (ratio.covariate, ratio.estimate**value) == (term, pytest.approx(30 / 31, rel=1e-4))
    assert fit.mean_stays["estimate"].iloc[-1] == pytest.approx(31, rel=1e-4)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (lambda: lives(x=["M", "M.", "F"] * 20), "look like one category"),
        (lambda: lives(x=np.nan), "the covariate has no values"),
        (lambda: lives(x=[0, 1e200] * 30), "not a number between"),
        (lambda: lives(x=0).eval("time = time * 1e200"), "not a number between"),
        (lambda: lives(x=0).eval("time = time + 20200101"), "look like dates"),
    ],
)
def test_values_that_would_mislead_are_refused(data, message):
    with pytest.raises(microsim.InputError, match=message):
        fit_panel(DYING, data())


def test_what_the_scenario_must_guess_is_said(small):
    def warned(model, data):
        return " ".join(warning.cause for warning in fit_panel(model, data, starts=1).warnings)

    data = lives(x=[0, 1] * 30).rename(columns={"time": "days"}).eval("days = days * 30")
    said = warned(DYING | {"columns": {"time": "days"}}, data)
    assert "'days' is read as months" in said
    assert "followed for 1,800 months" in said

    data = lives(x=[0, 1] * 30)
    data.loc[(data["time"] > 40), "state"] = "transplant"
    ends = ["dead", "transplant"]
    said = warned(DYING | {"transitions": {"well": ends}, "exact": ends}, data)
    assert (
        said == "state 'transplant' has no transition out of it, so the scenario counts it as death"
    )

    model = ILLNESS | {"transition_covariates": {"hcc": {"dead": ["visit"]}}}
    assert "follows the changes in visit" in warned(model, small.query("patient < 60"))


def test_a_visit_after_a_death_that_is_not_timed_is_refused():
    data = pd.DataFrame({"patient": "A", "time": [0, 1, 2], "state": ["well", "dead", "dead"]})
    with pytest.raises(microsim.InputError, match="patient A has a visit after death"):
        fit_panel({"transitions": {"well": ["dead"]}}, data)


def test_units_change_nothing_but_the_scale(small):
    data = small.assign(age=60 + small["patient"] % 23)
    model = ILLNESS | {"transition_covariates": {"hcc": {"dead": ["age"]}}}
    months = fit_panel(model, data, starts=1)
    days = fit_panel(model, data.assign(time=data["time"] * 30, age=data["age"] * 365), starts=1)
    assert months.n_parameters == 6
    deaths = (data["state"] == "dead").sum()
    assert days.log_likelihood + deaths * np.log(30) == pytest.approx(
        months.log_likelihood, abs=1e-5
    )
    for column in ("estimate", "se"):
        np.testing.assert_allclose(
            days.intensities[column] * 30, months.intensities[column], rtol=1e-3
        )
    assert days.estimates["log_estimate"][3] * 365 == pytest.approx(
        months.estimates["log_estimate"][3], rel=1e-3
    )


def test_initial_states_are_estimated_and_known_errors_kept(study, tmp_path):
    late = study.query("visit >= 4 and patient < 1000")
    late = late[late.groupby("patient")["state"].transform("first") != "dead"]
    known = {"cirrhosis": {"hcc": 0.0237}, "hcc": {"cirrhosis": 0.1408}}
    fit = fit_panel(
        ILLNESS | {"first_state_known": False, "misclassification": known}, late, starts=1
    )
    truth = (late.groupby("patient")["true.disease"].first() == "hcc").mean()
    assert_within_error(fit.initial["estimate"][1], truth, fit.initial["se"][1])
    assert fit.n_parameters == 4
    assert fit.misclassification.query("truth != seen")["upper"].tolist() == pytest.approx(
        [0.0237, 0.1408]
    )
    fit.save(tmp_path, report=False)
    start = simulate(tmp_path / "scenario.yaml", 20_000).occupancy.query(
        "time == 0 and state == 'hcc'"
    )
    assert_share(start["proportion"], fit.initial["estimate"][1], 20_000)


def test_rates_that_only_their_sum_identifies_are_named():
    model = {
        "time_unit": "years",
        "transitions": {"a": ["b", "c"]},
        "censored": {"gone": ["b", "c"]},
        "death": [],
    }
    rows = [(n, t, "gone" if t and n < 30 else "a") for n in range(100) for t in (0, 1)]
    fit = fit_panel(model, pd.DataFrame(rows, columns=["patient", "time", "state"]))
    assert "intensity a -> b, intensity a -> c" in fit.warnings[0].cause
    assert fit.mean_stays["estimate"][0] == pytest.approx(-1 / np.log(0.7), rel=1e-5)
    assert fit.mean_stays["se"][0] == pytest.approx(np.sqrt(0.3 / 70) / np.log(0.7) ** 2, rel=1e-3)


def test_a_fit_that_is_cut_short_says_so(cli, write, small, tmp_path):
    small.to_csv(tmp_path / "d.csv", index=False)
    files = write("m.yaml", json.dumps(ILLNESS)), tmp_path / "d.csv"
    result = cli("fit", "panel", *files, "--max-iterations", 2, "--no-report", "--out", tmp_path)
    assert (result.status, "NOT CONVERGED" in result.out) == (1, True)
    summary = json.loads((tmp_path / "fit.json").read_text())
    assert summary["converged"] is False
    assert {estimate["se"] for estimate in summary["estimates"]} == {None}
    assert "not converged" in microsim.load(tmp_path / "scenario.yaml").name


def test_the_command_keeps_users_words_as_text(cli, write, small, tmp_path):
    words = {"cirrhosis": "<b>$a$", "hcc": "=SUM(1)"}
    text = json.dumps(ILLNESS | {"covariates": ["is male?"]})
    for old, new in words.items():
        text = text.replace(old, new)
    data = small.replace({"state": words}).rename(columns={"male": "is male?"})
    data.to_csv(tmp_path / "d.csv", index=False, sep=";", decimal=",")
    result = cli("fit", "panel", write("m.yaml", text), tmp_path / "d.csv", "--out", tmp_path)
    assert (result.status, result.err) == (0, "")
    assert "<b>" not in (tmp_path / "report.html").read_text()
    assert ",'=SUM(1)" in (tmp_path / "intensities.csv").read_text()
    assert not microsim.check(tmp_path / "scenario.yaml").warnings


def test_a_fit_plots_and_pickles(cohort_fit):
    fit = pickle.loads(pickle.dumps(cohort_fit))
    ax = fit.plot_probabilities("hcc", "woman to 65", Figure().add_subplot())
    assert ax.lines[1].get_ydata()[0] == pytest.approx(1)
    with pytest.raises(microsim.InputError, match="no transitions to plot"):
        fit.plot_transitions(ax)


def test_rows_without_a_covariate_are_reported(small):
    data = small.copy()
    data.loc[[3, 4], "male"] = np.nan
    fit = fit_panel(ILLNESS | {"covariates": ["male"]}, data, starts=1)
    assert "2 rows that lack male are left out (line 5, 6)" in fit.warnings[0].cause
    assert fit.n_visits == len(data) - 2


MODEL = "transitions: {1: [2, 4], 2: [3, 4], 3: [4]}\nexact: [4]\n"


@pytest.mark.parametrize(
    ("rows", "extra", "message"),
    [
        ("B,1,7", "", "line 5: column 'state': patient B has the unknown state '7'"),
        ("B,1,", "", "line 5: column 'state': patient B has a visit with no state"),
        ("B,0,1", "", "line 5: column 'time': patient B has a repeated visit at 0, as on line 4"),
        ("A,0.5,2", "", "line 5: column 'time': patient A has visits out of order"),
        ("B,,2", "", "line 5: column 'time': patient B has a visit with no time"),
        ("B,1,4\nB,2,4", "", "line 6: column 'state': patient B has a visit after death"),
        ("A,2,1", "", "line 5: column 'state': patient A is seen in state '1' after '2' on line 3"),
        (
            "A,2,3\nA,3,2\nA,4,1",
            "misclassification: {3: [2], 2: [1]}",
            "line 7: column 'state': patient A",
        ),
        (
            "B,1,2",
            "initial: {2: 1}",
            "line 2: column 'state': patient A is first seen in state '1'",
        ),
        ("B,1,2", "misclassification: {1: [5]}", "line 3: misclassification.1: unknown state '5'"),
        ("B,1,2", "misclassification: {1: [4]}", "a death cannot be misclassified"),
        ("B,1,2", "death: [2]", "state '2' has a transition out"),
        ("B,1,2", "covariates: [sex]", "no column is named 'sex'"),
        ("B,1,2", "reference: {sex: F}", "unknown covariate 'sex'"),
        ("B,1,2", "covariate: [sex]", "Did you mean 'covariates'?"),
        ("B,1,2", "kind: discreet", "Did you mean 'discrete'?"),
    ],
)
def test_bad_input(cli, write, tmp_path, rows, extra, message):
    data = write("d.csv", f"patient,time,state\nA,0,1\nA,1,2\nB,0,1\n{rows}\n")
    result = cli("fit", "panel", write("m.yaml", MODEL + extra), data, "--out", tmp_path / "out")
    assert result.status == 2
    assert message in result.err
    assert not (tmp_path / "out").exists()
