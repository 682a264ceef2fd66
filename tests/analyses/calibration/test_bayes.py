"""Bayesian calibration, against conjugate posteriors and posteriors on grids."""

import calibration_problems as problems
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import DEAD, assert_within_error, exponential, mortal, needs_shared, one_process

import microsim
from microsim.cli import main
from microsim.report.page import Grid

EVENTS, PATIENTS = 12, 40
SCENARIO = f"""\
format: 1
horizon: 1
cycle: {{length: 1}}
parameters:
  risk: {{value: 0.2, distribution: beta, se: 0.1}}
  price: 100
processes:
  p:
    start: alive
    states:
      alive: {{costs: {{care: price}}, transitions: [{{to: dead, probability: risk}}]}}
      dead: {{death: true}}
measures:
  dying: {{entries: {{p: [dead]}}, bands: [0, 1]}}
  living: {{mean: 1, at: [1]}}
validation:
  seen:
    kind: internal
    measure: survival
    rows: [{{at: 1, events: {PATIENTS - EVENTS}, n: {PATIENTS}}}]
"""
PRIOR = (3, 12)  # The beta distribution with that mean and standard error.


@pytest.fixture
def scenario(tmp_path):
    (path := tmp_path / "model.yaml").write_text(SCENARIO)
    return path


def bayes(model, parameters, targets=None, **options):
    options = {"jobs": 1, "draws": 500} | options
    return microsim.calibrate(model, parameters, targets, method="bayes", **options)


def assert_follows(result, name, exact):
    row, error = result.estimates.set_index("parameter").loc[name], exact.std() / np.sqrt(250)
    assert_within_error(row["mean"], exact.mean(), error)
    assert_within_error(row["sd"], exact.std(), error)


def test_a_parameters_own_distribution_is_its_prior_and_an_idle_one_is_left_open(scenario):
    result = bayes(scenario, {"risk": None, "price": (50, 150)})
    after = PRIOR[0] + EVENTS, PRIOR[1] + PATIENTS - EVENTS
    assert_follows(result, "risk", stats.beta(*after))
    evidence = (
        np.log(special.comb(PATIENTS, EVENTS)) + special.betaln(*after) - special.betaln(*PRIOR)
    )
    assert_within_error(result.log_marginal_likelihood, evidence, result.effective_size**-0.5)
    assert result.estimates["status"][1] == "open"
    assert result.modes == [1] and not result.warnings
    risk, price = (result.model.scenario.parameters[name] for name in ("risk", "price"))
    assert risk.source == "calibrated to seen by Bayes, in cycles of 1 year"
    low, high = stats.beta(*PRIOR).interval(0.95)
    assert risk.description.endswith(f"; beta prior with 95% from {low:.4g} to {high:.4g}")
    assert price.description.endswith("; uniform prior from 50 to 150")


def test_the_command_writes_a_scenario_whose_psa_draws_the_posteriors_rows(scenario, tmp_path):
    out = tmp_path / "out"
    arguments = ["--method", "bayes", "--parameter", "risk=0:1", "--draws", "500", "--jobs", "1"]
    with pytest.raises(SystemExit) as stop:
        main(["calibrate", str(scenario), *arguments, "--out", str(out)])
    assert not stop.value.code
    rows = pd.read_csv(out / "posterior.csv")
    model = microsim.load(out / "calibrated.yaml")
    assert not model.warnings and model.scenario.validation["seen"].kind == "calibration"
    drawn = microsim.psa(model, 50, engine="cohort").parameter_draws["risk"]
    assert np.isclose(drawn.to_numpy()[:, None], rows["risk"].to_numpy()).any(axis=1).all()
    assert (out / "figures" / "posterior.png").exists() and not (out / "checkpoints").exists()


def test_one_member_of_an_earlier_posterior_can_be_calibrated_again(scenario, tmp_path):
    rows = pd.DataFrame({"risk": np.linspace(0.1, 0.3, 101), "price": np.linspace(50, 150, 101)})
    rows.to_csv(tmp_path / "earlier.csv", index=False)
    joint = "joint: {earlier: {file: earlier.csv, parameters: [risk, price]}}\n"
    scenario.write_text(SCENARIO.replace(", distribution: beta, se: 0.1", "") + joint)
    result = bayes(scenario, {"risk": (0, 1)}, draws=100)
    result.save(tmp_path / "out", report=False)
    for model in (result.model, microsim.load(tmp_path / "out" / "calibrated.yaml")):
        assert sorted(group.drawn for group in model.uncertainty) == [("price",), ("risk",)]


def test_simulated_patients_give_the_same_posterior_a_little_wider(scenario):
    result = bayes(scenario, {"risk": (0, 1)}, engine="vector", patients=400)
    assert_follows(result, "risk", stats.beta(1 + EVENTS, 1 + PATIENTS - EVENTS))
    # The noise has 40 / 400 of the target's variance, so it widens an interval by about 5%.
    assert result._sample.widening == pytest.approx(np.sqrt(1.1) - 1, abs=0.035)


def test_far_too_few_patients_are_shared_by_all_runs_with_a_warning(scenario):
    result = bayes(scenario, {"risk": (0, 1)}, engine="vector", patients=20, draws=200)
    assert "too few for these targets" in str(result.warnings[0])
    assert np.isnan(result.log_marginal_likelihood)
    assert result.estimates["sd"][0] > stats.beta(1 + EVENTS, 1 + PATIENTS - EVENTS).std()


@pytest.mark.slow
def test_both_modes_are_kept_and_the_base_case_is_in_one_of_them():
    times = np.arange(4, 41, 4)
    alive = (0.13 * 0.95**times - 0.05 * 0.87**times) / 0.08
    model, bounds, exact, evidence = problems.two_modes(
        pd.DataFrame({"at": times, "value": alive, "se": 0.005})
    )
    result = bayes(model, bounds, draws=1000)
    assert max(problems.gaps(result, exact)) < 0.15
    assert_within_error(result.log_marginal_likelihood, evidence, result.effective_size**-0.5)
    assert result.modes == pytest.approx([0.5, 0.5], abs=0.08)
    assert [warning.code for warning in result.warnings] == ["several-modes"]
    assert sorted(result.estimates["value"]) == pytest.approx([0.05, 0.13], abs=0.005)
    assert set(result.estimates["status"]) == {"informed"}
    assert set(microsim.psa(result.model, 20, engine="cohort").parameter_draws) == {"draw", *bounds}


def test_a_poor_fit_gets_a_warning_that_can_be_acknowledged(scenario):
    assert [w.code for w in bayes(scenario, {"risk": (0.8, 1)}, draws=100).warnings] == ["poor-fit"]
    scenario.write_text(SCENARIO + "acknowledge: {validation: {poor-fit: known}}\n")
    assert not bayes(scenario, {"risk": (0.8, 1)}, draws=100).warnings


@pytest.mark.parametrize(("engine", "pilots"), [("vector", 2), ("auto", 1)])
def test_an_interrupted_run_resumes_to_the_same_draws(scenario, tmp_path, engine, pilots):
    options = {"engine": engine, "patients": 300, "draws": 200, "checkpoints": tmp_path / "kept"}
    whole, batches = bayes(scenario, {"risk": None}, **options | {"checkpoints": None}), []

    def interrupt(done, total):
        batches.append(done)
        if len(batches) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bayes(scenario, {"risk": None}, progress=interrupt, **options)
    assert len(list((tmp_path / "kept").rglob("*.json.gz"))) == pilots + 2
    with pytest.raises(microsim.InputError, match="a change in --parameter"):
        bayes(scenario, {"risk": (0, 1)}, resume=True, **options)
    resumed = bayes(scenario, {"risk": None}, resume=True, **options)
    pd.testing.assert_frame_equal(resumed.posterior, whole.posterior, check_exact=True)


def observed_rate(measures):
    return (0.35 - measures.query("measure == 'dying'")["value"]) / 0.02


def test_maximum_likelihood_takes_measures_and_functions(scenario, tmp_path):
    result = microsim.calibrate(scenario, {"risk": (0.01, 0.9)}, jobs=1)
    assert result.estimates["estimate"][0] == pytest.approx(EVENTS / PATIENTS, rel=1e-3)
    assert result.estimates["se"][0] == pytest.approx(np.sqrt(0.3 * 0.7 / PATIENTS), rel=0.05)
    result.save(tmp_path / "out")
    assert set(pd.read_csv(tmp_path / "out" / "calibration_targets.csv")["stage"]) == {
        "before",
        "after",
    }
    scenario.write_text(
        SCENARIO.partition("validation")[0].replace("length: 1", "length: 1, counting: start")
    )
    result = microsim.calibrate(scenario, {"risk": (0.01, 0.9)}, observed_rate, jobs=1)
    assert list(result.estimates.loc[0, ["estimate", "se"]]) == pytest.approx(
        [0.35, 0.02], rel=0.02
    )
    assert "The deviance went" in str(result)


@pytest.mark.slow
def test_a_function_can_be_the_target_of_a_posterior(scenario):
    scenario.write_text(SCENARIO.replace("length: 1", "length: 1, counting: start"))
    assert_follows(bayes(scenario, {"risk": (0, 1)}, observed_rate), "risk", stats.norm(0.35, 0.02))


@pytest.mark.slow
def test_a_cohort_and_a_rate_are_components_of_one_likelihood():
    rate = {
        "kind": "internal",
        "measure": "dying",
        "rows": [{"from": 0, "to": 1, "events": 9, "person_years": 50}],
    }
    model = mortal(
        exponential("rate"),
        horizon=1,
        cycle={"length": 0.25, "counting": "half"},
        parameters={"rate": 0.2},
        measures={"dying": {"entries": {"p": "dead"}}},
        validation={"rate": rate, "cohort": {"kind": "internal", "n": 40, "survival": {1: 0.7}}},
    )

    def log_likelihood(rate):
        return stats.poisson.logpmf(9, 50 * rate) + stats.binom.logpmf(28, 40, np.exp(-rate))

    bounds = {"rate": (0.01, 1)}
    (exact, evidence), result = problems.on_grid(bounds, log_likelihood, 500), bayes(model, bounds)
    assert problems.gaps(result, exact)[0] < 0.2
    assert_within_error(result.log_marginal_likelihood, evidence, result.effective_size**-0.5)
    assert list(result.targets["target"]) == ["cohort", "rate"]


@pytest.mark.slow
def test_workers_change_no_draw(scenario):
    one, two = (bayes(scenario, {"risk": None}, draws=100, jobs=jobs).posterior for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("problem", [problems.two_modes, problems.sick_sicker])
def test_published_problems_match_their_grids(problem):
    model, bounds, exact, _ = problem()
    means, limits = problems.gaps(bayes(model, bounds, draws=4000), exact)
    assert means < 0.1 and limits < 0.25


def test_a_joint_prior_brings_all_its_members():
    model = one_process(
        {"alive": {"transitions": [{"to": "dead", "probability": "a + b"}]}, "dead": DEAD},
        horizon=1,
        cycle={"length": 1},
        parameters={"a": 0.2, "b": 0.1},
        joint={"both": {"distribution": "dirichlet", "parameters": ["a", "b"], "n": 10}},
        validation={
            "seen": {
                "kind": "internal",
                "measure": "survival",
                "rows": [{"at": 1, "events": 20, "n": 40}],
            }
        },
    )
    result = bayes(model, {"a": None})
    assert_within_error(result.posterior.sum(axis=1).mean(), 23 / 50, 0.07 / np.sqrt(250))
    assert list(result.model.scenario.joint) == ["calibration"]


@pytest.mark.parametrize(
    ("parameters", "options", "message"),
    [
        ({"price": None}, {"method": "bayes"}, "no `distribution` to serve as its prior"),
        ({"risk": None}, {}, "maximum likelihood needs its bounds"),
        ({"risk": (0, 1)}, {"method": "bays"}, "unknown method 'bays'"),
        ({"risk": (0, 1)}, {"draws": 500}, "maximum likelihood does not use this"),
        ({"risk": (0, 1)}, {"method": "bayes", "draws": 5}, "Give from 100"),
        ({"risk": (0, 1.5)}, {"method": "bayes"}, "Narrow the bounds"),
    ],
)
def test_bad_requests_are_refused(scenario, parameters, options, message):
    with pytest.raises(microsim.InputError, match=message):
        microsim.calibrate(scenario, parameters, jobs=1, **options)


def test_reports_and_plots_call_a_parameter_by_its_label(scenario):
    scenario.write_text(SCENARIO.replace("se: 0.1}", "se: 0.1, label: Risk of death}"))
    result = bayes(scenario, {"risk": None, "price": (50, 150)}, draws=100)
    pair = result.plot_pair("risk", "price")
    assert (pair.get_xlabel(), pair.get_ylabel()) == ("Risk of death", "price")
    assert result.plot_posterior("risk").get_xlabel() == "Risk of death"
    assert list(result.estimates["parameter"]) == ["risk", "price"]
    for each in (result, microsim.calibrate(scenario, {"risk": (0.01, 0.9)}, jobs=1)):
        table = next(b for s in each._page().sections.values() for b in s if isinstance(b, Grid))
        assert table.cells["Parameter"][0] == "Risk of death"
