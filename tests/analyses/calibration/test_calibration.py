import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import mortal

import microsim
from microsim.analyses.calibration.api import calibrate
from microsim.analyses.validation.api import validate

FAST = {"engine": "vector", "jobs": 1, "patients": 20_000}
FIRST = "until: {disease: ill}"


def figures(rate, n, times=(1, 2, 4), keys=""):
    survival = {time: float(np.exp(-rate * time)) for time in times}
    return f"{{kind: internal, n: {n}, survival: {survival}, {keys}}}"


def by_name(result):
    return result.estimates.set_index("parameter")


def test_a_weibull_is_recovered_from_simulated_patients(tmp_path):
    rng = np.random.default_rng(3)
    death, leaving = 5 * rng.weibull(1.5, 1500), rng.uniform(0, 10, 1500)
    rows = pd.DataFrame({"time": np.minimum(death, leaving), "event": death < leaving})
    rows.to_csv(file := tmp_path / "trial.csv", index=False)
    model = mortal(
        {"family": "weibull", "shape": "shape", "scale": "scale"},
        parameters={"shape": 0.5, "scale": 40},
        validation={"trial": {"kind": "internal", "file": str(file)}},
    )
    result = calibrate(model, {"shape": (0.2, 5), "scale": (0.5, 100)}, replications=1, **FAST)
    table = result.estimates
    assert (table["lower"] < [1.5, 5]).all() and (table["upper"] > [1.5, 5]).all()
    data = stats.CensoredData.right_censored(rows["time"], ~rows["event"])
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    assert (abs(table["estimate"] - [shape, scale]) < 1.5 * table["se"]).all()
    assert table["se"][1] == pytest.approx(scale / shape / np.sqrt(rows["event"].sum()), rel=0.25)
    assert (result.before.missed, result.after.missed) == (["trial"], [])


def test_two_rates_are_recovered_from_an_incidence_and_a_first_event(scenario):
    incidence = {t: float(0.75 * (1 - np.exp(-0.4 * t))) for t in (1, 3, 6)}
    cohorts = f"{{first: {figures(0.4, 2000, keys=FIRST)}, "
    cohorts += (
        f"ill: {{kind: internal, n: 2000, cause: {{disease: ill}}, incidence: {incidence}}}}}"
    )
    bounds = {"onset": (0.01, 2), "mortality": (0, 1)}
    model = scenario(f"validation: {cohorts}")
    table = calibrate(model, bounds, set={"onset": 1.5, "mortality": 0}, **FAST).estimates
    assert (abs(table["estimate"] - [0.3, 0.1]) < table["se"]).all()
    assert (table["se"] < 0.02).all()


def test_the_interval_is_the_binomials_profile_interval(scenario):
    model = scenario(f"validation: {{c: {figures(0.3, 20, [2], FIRST)}}}")
    row = calibrate(model, {"onset": (0.001, 5)}, **FAST).estimates.iloc[0]
    alive = 20 * np.exp(-0.6)

    def log_likelihood(onset):
        return -alive * 2 * (onset + 0.1) + (20 - alive) * np.log1p(-np.exp(-2 * (onset + 0.1)))

    def excess(onset):
        return 2 * (log_likelihood(0.2) - log_likelihood(onset)) - 1.96**2

    limits = optimize.brentq(excess, 0.001, 0.2), optimize.brentq(excess, 0.2, 5)
    assert row[["lower", "upper"]].tolist() == pytest.approx(limits, abs=0.015)


@pytest.mark.parametrize("n", [200, 50_000])
def test_what_the_targets_cannot_identify_is_named(scenario, n):
    """A first event shows only the sum of two rates, and nothing of what follows it."""
    model = scenario(f"validation: {{c: {figures(0.5, n, keys=FIRST)}}}")
    result = calibrate(model, dict.fromkeys(["onset", "mortality", "after"], (0.01, 2)), **FAST)
    table = by_name(result)
    assert table["status"].tolist() == ["confounded", "confounded", "no_effect"]
    assert table["estimate"].tolist()[2] == 0.1
    assert table["estimate"][:2].sum() == pytest.approx(0.5, abs=0.02)
    assert table[["se", "lower", "upper"]].isna().all(axis=None)
    assert "cannot identify onset, mortality" in " ".join(map(str, result.warnings))
    assert result.model.scenario.joint == {}


def test_one_parameter_is_identified_beside_two_that_are_not(scenario):
    young, old = (f"{FIRST}, subgroup: age {sign} 70" for sign in ("<", ">="))
    cohorts = f"{{a: {figures(0.3, 900, keys=young)}, b: {figures(0.5, 900, keys=old)}}}"
    path = scenario(f"validation: {cohorts}")
    path.write_text(
        path.read_text().replace("onset * (1 + (age >= 70) * old)", "onset + (age >= 70) * old")
    )
    bounds = {"onset": (0.01, 1), "mortality": (0.01, 1), "old": (0, 1)}
    table = by_name(calibrate(path, bounds, **FAST))
    assert table["status"].tolist() == ["confounded", "confounded", "identified"]
    assert table.loc["old", "estimate"] == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize(
    ("n", "bounds", "status"),
    [
        (1000, (0.01, 0.25), "at_bound"),
        (1000, (0.01, 0.41), "one_sided"),
        (5, (0.3, 0.5), "too_weak"),
    ],
)
def test_bounds_hold_and_are_reported(scenario, n, bounds, status):
    model = scenario(f"validation: {{c: {figures(0.5, n, keys=FIRST)}}}")
    result = calibrate(model, {"onset": bounds}, **FAST)
    row = result.estimates.iloc[0]
    assert row["status"] == status
    assert bounds[0] <= row["estimate"] <= bounds[1]
    assert ("fit badly" in " ".join(map(str, result.warnings))) == (status == "at_bound")


def test_a_start_at_which_everyone_dies_at_once_is_left(scenario):
    model = scenario(f"validation: {{c: {figures(0.5, 500, keys=FIRST)}}}")
    result = calibrate(model, {"onset": (0.01, 1000)}, set={"onset": 500}, **FAST)
    assert result.estimates["estimate"][0] == pytest.approx(0.4, abs=0.02)


def test_the_written_scenario_extends_the_original_and_marks_its_targets(
    cli, scenario, trial, tmp_path
):
    trial(300, 0.5).to_csv(tmp_path / "t.csv", index=False)
    path = scenario(f"""joint:
      fit: {{distribution: multivariate_normal, parameters: [onset, after],
            covariance: [[1e-4, 1e-5], [1e-5, 4e-4]]}}
    validation:
      target: {{kind: external, file: t.csv, {FIRST}}}
      twin: {{kind: external, file: t.csv, times: [1], {FIRST}}}
      other: {{kind: external, n: 50, survival: {{5: 0.5}}}}""")
    original, out = path.read_text(), tmp_path / "deep" / "out"
    fast = ("--engine", "vector", "--jobs", 1, "--patients", 5000, "--no-report")
    command = ("--parameter", "onset=0.3:2", "--target", "target", *fast)
    result = cli("calibrate", path, *command[:-1], "--set", "mortality=0.12", "--out", out)
    assert result.status == 0
    assert path.read_text() == original
    assert "calibration target" in (out / "figures/calibration_calibration.svg").read_text("utf-8")
    row = pd.read_csv(out / "calibration.csv").iloc[0]
    assert row["lower"] < 0.38 < row["upper"]

    model = microsim.load(written := out / "calibrated.yaml")
    assert model.warnings == ()
    assert [cohort.kind for cohort in model.cohorts] == ["calibration", "calibration", "external"]
    onset = model.scenario.parameters["onset"]
    assert onset.source == "calibrated to target by maximum likelihood, in continuous time"
    assert onset.description.endswith("; sought from 0.3 to 2")
    joint = model.scenario.joint
    assert (joint["fit"].parameters, joint["fit"].covariance) == (["after"], [[4e-4]])
    assert joint["calibration"].parameters == ["calibrated_log_onset"]
    assert np.sqrt(joint["calibration"].covariance[0][0]) == pytest.approx(
        row["se"] / row["estimate"]
    )
    after = pd.read_csv(out / "calibration_validation.csv").query("stage == 'after'")
    again = validate(model, **FAST | {"patients": 5000}).table
    assert again["predicted"].tolist() == pytest.approx(after["predicted"].tolist())
    result = cli(
        "validate", written, "--observed", tmp_path / "t.csv", *fast, "--out", tmp_path / "v"
    )
    assert "counts as calibration and not as external" in result.err

    assert cli("calibrate", written, *command, "--out", out).status == 2
    wider = ("--parameter", "onset=0.01:2", *command[2:])
    assert cli("calibrate", written, *wider, "--out", tmp_path / "again").status == 0
    model = microsim.load(tmp_path / "again/calibrated.yaml")
    assert model.warnings == ()
    assert model.scenario.joint["calibration"].parameters == ["onset"]
    assert model.scenario.joint["calibration"].covariance[0][0] == pytest.approx(
        row["se"] ** 2, rel=0.3
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--parameter onset", "NAME=LOW:HIGH"),
        ("--parameter onset=1:2 --parameter onset=1:3", "given twice"),
        ("--parameter onsett=1:2", "Did you mean 'onset'"),
        ("--parameter onset=2:1", "not two rising numbers"),
        ("--parameter onset=0:inf", "not two rising numbers"),
        ("--parameter onset=1:2", "no cohort to calibrate to"),
        ("--parameter onset=1:2 --target sizes", "Did you mean 'sized'"),
        ("--parameter onset=1:2 --target bare", "Give its `n`"),
        ("--parameter onset=-9:-1 --target sized", "with onset = -1.0"),
        ("--parameter onset=1:2 --target sized --set onset=age/100", "differs between patients"),
    ],
)
def test_bad_requests(cli, scenario, tmp_path, options, words):
    model = scenario("""validation:
      sized: {kind: external, n: 9, survival: {1: 0.5}}
      bare: {kind: external, survival: {1: 0.6}}""")
    result = cli("calibrate", model, *options.split(), "--patients", 50, "--out", tmp_path / "out")
    assert result.status == 2
    assert words in result.err


def test_a_cycle_model_is_calibrated_exactly_and_its_uncertainty_reaches_psa(write, tmp_path):
    path = write(
        "cycles.yaml",
        f"""
        source: assumption
        horizon: 5
        cycle: {{length: 1}}
        parameters: {{p: 0.5, u: 1}}
        input_sets: {{frail: {{u: 0.5}}}}
        processes:
          life:
            start: alive
            states:
              alive: {{utility: u, transitions: [{{to: dead, probability: p}}]}}
              dead: {{death: true}}
        validation: {{c: {figures(-np.log(0.8), 400, [1])}}}
        """,
    )
    result = calibrate(path, {"p": (0, 1)}, inputs="frail", jobs=1)
    row = result.estimates.iloc[0]
    assert row[["estimate", "se"]].tolist() == pytest.approx([0.2, 0.02], abs=0.001)
    result.save(tmp_path / "out", report=False)
    spreads = []
    for model in (result.model, microsim.load(tmp_path / "out/calibrated.yaml")):
        assert model.scenario.parameters["u"] == 0.5
        spreads.append(microsim.psa(model, draws=300, engine="cohort", jobs=1).draws["qalys"].std())

    def qalys(p):
        return 0.5 * np.trapezoid((1 - p) ** np.arange(6))

    assert spreads == pytest.approx([(qalys(0.18) - qalys(0.22)) / 2] * 2, rel=0.15)
