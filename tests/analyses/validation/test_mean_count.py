"""The mean cumulative number of recurrences, as observed and as simulated."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from recurrent_trials import trial, true_scenario
from support import DEAD, REFERENCE, SCENARIOS, assert_within_error, build, exponential, one_process

import microsim
from microsim import InputError

COUNT = {"mean_count": {"disease": ["free"]}}
BLADDER = pd.read_csv(SCENARIOS / "data" / "bladder_recurrences.csv").query("stop > start")
SMALL = {"patients": 200, "replications": 1, "jobs": 1, "engine": "vector"}


def validate(stays, model=None, **keys):
    return microsim.validate(model or build(**true_scenario()), stays, **COUNT | SMALL | keys)


def directly(stays, times, weights):
    """The sum over recurrences of survival just before each, over the weight then at risk."""
    last = stays.groupby("id").last()
    alive, total, means = 1.0, 0.0, {}
    for time in np.unique(stays["stop"]):
        followed, now = weights[last["stop"] >= time].sum(), stays[stays["stop"] == time]
        total += alive * weights[now["id"][now["status"] == 1]].sum() / followed
        alive *= 1 - weights[now["id"][now["status"] > 1]].sum() / followed
        means[time] = total
    return pd.Series(means).asof(times).to_numpy()


def test_the_observed_curve_and_its_error_are_those_of_a_direct_calculation():
    stays, times = BLADDER.query("treatment == 'thiotepa'"), [12, 24, 48]
    table = validate(stays, time_unit="months", times=times).table
    ones = pd.Series(1.0, stays["id"].unique())
    mean = directly(stays, times, ones)
    nudged = (directly(stays, times, ones + 1e-6 * (ones.index == own)) for own in ones.index)
    error = np.linalg.norm([(own - mean) / 1e-6 for own in nudged], axis=0)
    assert_allclose(table["observed"], mean)
    assert_allclose(np.log(table["observed_upper"] / mean) * mean / 1.959964, error, rtol=1e-5)


def test_with_no_deaths_it_is_the_nelson_aalen_estimate_of_r():
    alive = BLADDER[BLADDER.groupby("id")["status"].transform("max") < 2]
    table = validate(
        alive,
        time_unit="months",
        times=[12, 24, 48],
        where={"treatment": ["placebo", "pyridoxine", "thiotepa"]},
    ).table
    expected = json.loads((REFERENCE / "survival" / "clustered.json").read_text())["mean_count"]
    error = np.log(table["observed_upper"] / table["observed"]) * table["observed"] / 1.959964
    assert_allclose([*table["observed"], *error], expected, rtol=1e-6)


def poisson(**keys):
    """Recurrences at a rate of 1 or 2, and death at 0.2."""
    ways = [
        {"to": "free", "hazard": exponential("1 + x")},
        {"to": "dead", "hazard": exponential(0.2)},
    ]
    states = {"free": {"transitions": ways}, "dead": DEAD}
    population = {"x": {"distribution": "bernoulli", "p": 0.5}}
    return build(
        processes={"disease": {"start": "free", "states": states}},
        population=population,
        horizon=6,
        **keys,
    )


@pytest.mark.parametrize("sampling", ["random", "sobol"])
@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled"])
def test_the_prediction_is_the_closed_form(engine, sampling):
    options = {"engine": engine, "sampling": sampling, "patients": 500, "replications": 6}
    table = validate(trial(50, 1), poisson(), subgroup="x == 1", times=[1, 4], **options).table
    years = -np.expm1(-0.2 * table["time"]) / 0.2
    squares = 2 * (years - table["time"] * np.exp(-0.2 * table["time"])) / 0.2
    error = np.sqrt((2 * years + 4 * (squares - years**2)) / 1500)
    assert_within_error(table["predicted"], 2 * years, error)
    assert_allclose((table["predicted_upper"] - table["predicted"]) / 1.96, error, rtol=0.1)
    assert set(table["n"]) == {trial(50, 1).query("x == 1")["patient"].nunique()}


def test_the_cohort_engine_counts_exactly():
    ways = [{"to": "free", "probability": 0.5}, {"to": "dead", "probability": 0.1}]
    model = one_process({"free": {"transitions": ways}, "dead": DEAD}, cycle={"length": 1})
    table = validate(
        trial(50, 1), model, mean_count={"p": ["free"]}, times=[1, 3], engine="cohort"
    ).table
    assert_allclose(table["predicted"], [0.5, 0.5 * (1 + 0.9 + 0.81)])


def test_the_right_model_passes_and_a_wrong_one_is_missed(tmp_path):
    stays, size = trial(600, 2), {"patients": 20_000}
    right = validate(stays, **size).summary.iloc[0]
    assert (right["verdict"], right["df"]) == ("pass", 3)
    assert right["observed_events"] == (stays["to"] == "free").sum()
    wrong = validate(stays, build(**true_scenario(earlier=0)), **size)
    assert wrong.missed and wrong.summary["ratio_lower"].item() > 1
    assert "per patient against" in str(wrong) and "Observed, mean count" in str(wrong)
    wrong.save(tmp_path)
    assert "mean number of transitions to free" in (tmp_path / "report.html").read_text("utf-8")
    assert not validate(stays, build(**true_scenario(earlier=0.12)), tolerance=0.9, **size).missed


def test_uncertain_inputs_can_explain_a_miss():
    keys = true_scenario(parameters={"more": {"value": 1.4, "distribution": "gamma", "se": 0.4}})
    keys["processes"]["disease"]["states"]["free"]["transitions"][0]["hazard_ratio"] += " * more"
    row = validate(trial(300, 3), build(**keys), draws=60, patients=20_000).summary.iloc[0]
    assert (row["verdict_as_fitted"], row["verdict"]) == ("miss", "pass")


def test_a_cohort_with_no_recurrence_is_still_tested():
    none = pd.DataFrame({"id": range(40), "stop": 3, "status": 0})
    assert validate(none).missed
    assert not validate(none[:1]).missed


def test_states_codes_and_mstate_rows_are_read_alike():
    stays = trial(40, 4)
    coded = stays.assign(status=stays["to"].map({"free": "r", "dead": "d", "censored": "c"}))
    long = pd.concat(
        stays.assign(status=1 * (stays["to"] == to), to=to, trans=k)
        for k, to in enumerate(["dead", "free"])
    )
    tables = [
        validate(stays.sample(frac=1, random_state=1)).table,
        validate(coded.drop(columns="to"), event_value="r", censored_value="c").table,
        validate(long).table,
        validate(stays.assign(status=stays["to"] == "dead")).table,
        validate(stays.assign(status=stays["to"] != "censored").replace("censored", "free")).table,
    ]
    for other in tables[1:]:
        pd.testing.assert_frame_equal(tables[0], other)


def test_missing_deaths_and_repeated_rows_are_doubted():
    stays = trial(40, 4)[["patient", "to", "stop"]]
    assert not validate(stays).warnings
    coded = stays.assign(status=stays["to"] == "free").drop(columns="to")
    assert "no row is a death" in str(validate(coded).warnings)
    again = pd.concat([stays, stays.query("to == 'free'")[:2]])
    assert "2 counted transitions come at the time" in str(validate(again).warnings)


def test_a_word_for_censoring_is_not_death():
    stays = trial(40, 4)[["patient", "to", "stop"]]
    words = stays["to"].map({"free": "Infection", "dead": "Died", "censored": "Censored"})
    worded = validate(stays.assign(status=words).drop(columns="to"), event_value="Infection")
    pd.testing.assert_frame_equal(worded.table, validate(stays).table)


def test_rows_that_lack_follow_up_or_hold_gaps_are_doubted():
    stays = trial(40, 4)
    gaps = stays.assign(stop=stays["stop"] - stays["start"]).replace("dead", "censored")
    assert "not the gaps" in str(validate(gaps[["patient", "to", "stop"]]).warnings)
    events = stays.query("to == 'free'")[["patient", "to", "stop"]]
    assert "the end of each patient's follow-up" in str(validate(events).warnings)


@pytest.mark.parametrize(
    ("stays", "keys", "words"),
    [
        (BLADDER.replace({"status": {0: 9}}), {"time_unit": "months"}, "censoring or death"),
        (trial(9, 1).drop(columns="patient"), {}, "usual name for the patient"),
        (trial(9, 1)[1:], {}, "does not start at 0"),
        (trial(9, 1).replace("censored", "lost"), {}, "no such state.*censored_value"),
        (BLADDER, {"event_value": "2", "time_unit": "months"}, "dies here, and has a later row"),
        (trial(9, 1), {"until": {"disease": ["free"]}}, "takes no `until`"),
        (trial(9, 1), {"entry": "start"}, "does not belong to a mean count"),
        (trial(9, 1), {"mean_count": {"disease": ["fre"]}}, "unknown state 'fre'"),
    ],
)
def test_data_that_cannot_be_counted_are_refused(stays, keys, words):
    with pytest.raises(InputError, match=words):
        validate(stays, **keys)


def test_calibration_does_not_show_a_mean_count_as_a_percentage():
    ways = [{"to": "free", "hazard": exponential(3)}, {"to": "dead", "hazard": exponential("rate")}]
    alive = pd.DataFrame({"time": [1, 2], "survival": [0.8, 0.64]})
    model = build(
        processes={
            "disease": {"start": "free", "states": {"free": {"transitions": ways}, "dead": DEAD}}
        },
        horizon=6,
        parameters={"rate": 0.3},
        validation={
            "alive": {"kind": "internal", "file": alive, "n": 200},
            "counts": {"kind": "external", "file": trial(50, 1), "times": [2]} | COUNT,
        },
    )
    result = microsim.calibrate(model, {"rate": (0.1, 0.5)}, **SMALL)
    row = result.after.table.set_index("cohort").loc["counts"]
    assert f"{row['difference']:.2f} per patient" in str(result)
    assert "on the targets. That leaves out the mean counts." in str(result)
    assert "No external cohort" not in str(result)
    cells = result._page().sections["Before and after"][-1].cells
    assert list(cells["After, mean count"]) == [f"{row['predicted']:.2f}"]
