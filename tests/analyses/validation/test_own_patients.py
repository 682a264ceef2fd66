"""Like with like: a cohort's own patients or published baseline, late entry, and risk scores."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE

import microsim
from microsim import InputError
from microsim.analyses.validation import words
from microsim.estimation.scores import Outcomes

PATIENTS = 40_000
SIZE = {"patients": PATIENTS, "replications": 1, "engine": "vector", "jobs": 1}
NOISE = 4 * 0.5 / np.sqrt(PATIENTS)
TIMES = np.array([2.0, 5.0])
FIGURES = pd.DataFrame({"time": TIMES, "survival": [0.7, 0.5]})


def rate(age, male, late):
    return 0.1 * np.exp(0.05 * (age - 60)) * (1 + male) * (1 + 2 * late)


def scenario(population=(), **keys):
    def state(factor):
        hazard = f"{factor} * 0.1 * exp(0.05 * (age - 60)) * (1 + male)"
        return {
            "transitions": [{"to": "dead", "hazard": {"family": "exponential", "rate": hazard}}]
        }

    states = {"early": state(1), "late": state(3), "dead": {"death": True}}
    usual = {
        "age": {"distribution": "normal", "mean": 60, "sd": 10},
        "male": {"distribution": "bernoulli", "p": 0.5},
    }
    keys |= {"horizon": 10, "population": usual | dict(population)}
    process = {"start": {"early": 0.8, "late": 0.2}, "states": states}
    return microsim.Scenario.model_validate(keys | {"processes": {"stage": process}})


def survival(mean, sd, male, late):
    """By Gauss-Hermite quadrature over age."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    kinds = [(m, s, [1 - male, male][m] * [1 - late, late][s]) for m in (0, 1) for s in (0, 1)]
    curves = (p * np.exp(-np.outer(TIMES, rate(mean + sd * nodes, m, s))) for m, s, p in kinds)
    return sum(curves) @ weights / weights.sum()


def predicted(model, **options):
    return microsim.validate(model, FIGURES, n=100, **SIZE | options).table["predicted"]


def test_matching_shifts_a_normal_and_its_effective_size_is_known():
    baseline = {"age": 65, "male": 0.8, "stage": {"late": 0.5}}
    result = microsim.validate(scenario(), FIGURES, n=100, baseline=baseline, **SIZE)
    assert_allclose(result.table["predicted"], survival(65, 10, 0.8, 0.5), atol=NOISE)
    # 1 / E(w^2) for a shift of half a standard deviation, and for each pair of shares.
    share = np.exp(-0.25) / (0.8**2 / 0.5 + 0.2**2 / 0.5) / (0.5**2 / 0.2 + 0.5**2 / 0.8)
    assert result.summary["effective_size"][0] == pytest.approx(100_000 * share, rel=0.03)
    assert "effective sample size" in " ".join(words.caveats(result.summary))


@pytest.mark.parametrize(
    ("population", "baseline", "expected"),
    [
        ({}, {"age": {"mean": 70, "sd": 4}}, (70, 4, 0.5, 0.2)),
        ({}, {"male": 1, "stage": {"early": 1}}, (60, 10, 1, 0)),
        ({"age": 60}, {"age": 72, "male": {0: 0.9, 1: 0.1}}, (72, 0, 0.1, 0.2)),
        # What follows from a matched attribute moves with it, and so does what it follows from.
        ({"age": "50 + 20 * male"}, {"male": 1}, (70, 0, 1, 0.2)),
        ({"age": "50 + 20 * male"}, {"age": 70}, (70, 0, 1, 0.2)),
    ],
)
def test_each_kind_of_published_figure_is_matched(population, baseline, expected):
    assert_allclose(
        predicted(scenario(population), baseline=baseline), survival(*expected), atol=NOISE
    )


def test_a_run_and_the_cohort_engine_match_too_and_leave_the_base_case_alone():
    cohort = {"kind": "external", "n": 100, "survival": {2: 0.7, 5: 0.5}, "baseline": {"male": 0.9}}
    keys = {"population": {"age": 60}, "cycle": {"length": 1}}
    results = microsim.run(scenario(**keys, validation={"men": cohort}), engine="cohort")
    assert_allclose(results.validation["predicted"], survival(60, 0, 0.9, 0.2), atol=0.002)
    assert results.summary.equals(microsim.run(scenario(**keys), engine="cohort").summary)


@pytest.mark.parametrize(
    ("baseline", "message"),
    [
        ({"male": 66}, "66% is 0.66"),
        ({"stage": 0.3}, "has categories"),
        ({"stage": {"lat": 0.3}}, "late"),
        ({"stage": {"early": 0.7, "late": 0.7}}, "add up to 1.4"),
        ({"agee": 70}, "age"),
        ({"age": {"sd": 3}}, "Give a mean"),
        ({"age": 70, "age > 50": 0.01}, "along with the other figures"),
    ],
)
def test_a_baseline_that_cannot_be_matched_is_refused(baseline, message):
    with pytest.raises(InputError, match=message):
        predicted(scenario(), baseline=baseline, patients=100)


def cohort(n, late_entry=False, spread=1.0, seed=0):
    """Simulated patients who are older and more ill than the scenario's."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"years_old": 5 * rng.integers(10, 17, n), "male": rng.integers(0, 2, n)})
    rows["stage"] = np.where(rng.uniform(size=n) < 0.5, "late", "early")
    rows["rate"] = rate(rows["years_old"], rows["male"], rows["stage"] == "late")
    time = rng.exponential(1 / (0.3 * (rows["rate"] / 0.3) ** spread))
    entry = rng.integers(0, 3, n) * late_entry
    leaving = entry + rng.uniform(1, 9, n)
    rows = rows.assign(time=np.minimum(time, leaving), event=time < leaving, joined=entry)
    return rows[time > entry].drop(columns=[] if late_entry else ["joined"]), rows["rate"]


OWN = {"covariates": {"age": "years_old", "male": "male", "stage": "stage"}, "times": [2, 5]}


def test_patient_rows_are_simulated_as_themselves_and_each_gets_a_risk(tmp_path):
    rows, rates = cohort(600)
    assert microsim.validate(scenario(), rows, **SIZE).missed
    result = microsim.validate(scenario(), rows, **OWN, **SIZE)
    own = np.exp(-np.outer(TIMES, rates))
    assert_allclose(result.table["predicted"], own.mean(axis=1), atol=NOISE)
    assert not result.missed
    assert_allclose(result.risks["risk"], 1 - own.ravel(), atol=0.015)
    scores, groups = result.risk_scores.iloc[0], result.risk_groups
    assert scores["slope_lower"] < 1 < scores["slope_upper"]
    assert scores["brier"] < scores["brier_null"]
    assert list(groups.groupby("time")["n"].sum()) == [600, 600]
    assert (
        groups["predicted"].between(groups["observed_lower"], groups["observed_upper"]).mean() > 0.7
    )
    result.save(tmp_path)
    assert "Individual risks" in (tmp_path / "report.html").read_text("utf-8")
    assert len(pd.read_csv(tmp_path / "risk_scores.csv")) == 2


def test_risks_that_are_too_extreme_have_a_slope_below_one():
    scores = microsim.validate(scenario(), cohort(1000, spread=0.5)[0], **OWN, **SIZE).risk_scores
    assert scores["slope_lower"][1] < 0.5 < scores["slope_upper"][1]
    assert "spread too widely" in words.risk_findings(scores, "years")[0]


def test_patients_whom_the_model_does_not_tell_apart_are_not_ranked_by_noise():
    rows = cohort(200)[0].assign(height=np.arange(200))
    result = microsim.validate(scenario({"height": 0}), rows, covariates=["height"], **SIZE)
    assert result.risk_scores[["slope", "concordance"]].isna().all(axis=None)
    assert set(result.risk_groups["group"]) == {1}


def test_late_entrants_stand_for_those_who_did_not_last():
    rows, _ = cohort(3000, late_entry=True)
    rows = rows[rows["rate"] < 1]  # So that nobody stands for very many.
    result = microsim.validate(scenario(), rows, entry="joined", **OWN, **SIZE)
    weights = np.exp(rows["rate"] * rows["joined"])
    expected = np.exp(-np.outer(TIMES, rows["rate"])) @ weights / weights.sum()
    assert_allclose(result.table["predicted"], expected, atol=NOISE)
    assert not result.missed
    scores = result.risk_scores.iloc[1]
    assert scores["slope_lower"] < 1 < scores["slope_upper"]
    # A true risk p has an expected squared error of p (1 - p).
    risk = -np.expm1(-rows["rate"] * (5 - rows["joined"]))
    assert scores["brier"] == pytest.approx(np.mean(risk * (1 - risk)), abs=0.015)


@pytest.mark.parametrize("cycles", [{}, {"cycle": {"length": 1}}])
def test_a_cohort_that_all_enter_late_is_compared_from_when_enough_are_at_risk(cycles):
    rng = np.random.default_rng(4)
    late, entry = (
        rng.uniform(size=8000) < 0.2,
        1 + rng.uniform(0, 3, 8000) * (np.arange(8000) > 999),
    )
    time = rng.exponential(1 / rate(60, 0, late))
    rows = pd.DataFrame({"time": np.minimum(time, 9), "event": time < 9, "start": entry})[
        time > entry
    ]
    model = scenario({"age": 60, "male": 0}, **cycles)
    result = microsim.validate(model, rows, entry="start", times=[2, 5], **SIZE)
    at_one = 0.8 * np.exp(-0.1) + 0.2 * np.exp(-0.3)
    assert_allclose(result.table["predicted"], survival(60, 0, 0, 0.2) / at_one, atol=NOISE)
    summary = result.summary.iloc[0]
    assert (summary["verdict"], summary["origin"]) == ("pass", 1)
    assert summary["ratio_lower"] < 1 < summary["ratio_upper"]
    assert microsim.validate(model, rows, **SIZE).missed


def test_an_incidence_gets_each_patients_risk_of_that_cause():
    ways = [
        {"to": state, "hazard": {"family": "exponential", "rate": hazard}}
        for state, hazard in (("ill", "0.1 * (1 + 3 * smoker)"), ("dead", 0.1))
    ]
    states = {"well": {"transitions": ways}, "ill": {}, "dead": {"death": True}}
    keys = {"horizon": 10, "population": {"smoker": 0}}
    keys["processes"] = {"p": {"start": "well", "states": states}}
    rng, smoker = np.random.default_rng(0), np.arange(400) % 2
    own = 0.1 * (1 + 3 * smoker)
    times = np.array([rng.uniform(2, 10, 400), rng.exponential(1 / own), rng.exponential(10, 400)])
    rows = pd.DataFrame(
        {"time": times.min(axis=0), "event": times.argmin(axis=0), "smoker": smoker}
    )
    options = {"cause": {"p": ["ill"]}, "event_value": "1", "covariates": "all", "times": [4]}
    result = microsim.validate(microsim.Scenario.model_validate(keys), rows, **options, **SIZE)
    risk = own / (own + 0.1) * -np.expm1(-4 * (own + 0.1))
    assert_allclose(result.risk_groups["predicted"], risk[:2], atol=0.004)
    assert_allclose(result.risk_groups["observed"], risk[:2], atol=4 * 0.5 / np.sqrt(200))
    assert result.risk_scores["brier"][0] == pytest.approx(np.mean(risk * (1 - risk)), abs=0.03)
    assert np.isnan(result.risk_scores["slope"][0])


@pytest.mark.parametrize(
    ("flags", "keys"),
    [
        (
            ["--covariates", "age=years_old,male"],
            {"covariates": {"age": "years_old", "male": "male"}},
        ),
        (
            ["--baseline", "age=65,age.sd=8", "--baseline", "stage.late=0.5"],
            {"baseline": {"age": {"mean": 65, "sd": 8}, "stage": {"late": 0.5}}},
        ),
    ],
)
def test_the_commands_options_mean_what_the_keys_do(cli, tmp_path, flags, keys):
    model, file, rows = tmp_path / "model.yaml", tmp_path / "rows.csv", cohort(80, True)[0]
    model.write_text(scenario().model_dump_json(exclude_defaults=True), "utf-8")
    rows.to_csv(file, index=False)
    size = SIZE | {"patients": 2000}
    flags = [*flags, *(f"--{key}={value}" for key, value in size.items()), "--entry", "joined"]
    done = cli(
        "validate", model, "--observed", file, *flags, "--no-report", "--out", tmp_path / "o"
    )
    assert done.status == 0, done.err
    expected = microsim.validate(model, rows, entry="joined", **keys, **size).table["predicted"]
    assert_allclose(pd.read_csv(tmp_path / "o" / "validation.csv")["predicted"], expected)


@pytest.mark.parametrize("name", ["plain", "late"])
def test_the_scores_are_those_of_r(name):
    d = pd.read_csv(REFERENCE / "trials" / "gbsg.csv")
    time, events = np.ceil(d["rfstime"].to_numpy() / 30), d["status"].to_numpy() == 1
    risk = d.eval("1 - exp(-0.2 * sqrt(nodes) * (1 + grade / 4) / (1 + hormon / 2))").to_numpy()
    entry = np.where(d["pid"] % 3 == 0, np.minimum(time, 36) * (d["pid"] % 7) / 10, 0)
    seen = Outcomes(time, events, np.zeros_like(events), entry * (name == "late"), 36.5)
    expected = json.loads((REFERENCE / "survival" / "scores.json").read_text())[name]
    found = [*seen.slope(risk), seen.concordance(risk), seen.brier(risk)]
    assert_allclose(found[: len(expected)], expected, rtol=1e-5)
