"""Histories to a scenario, against known models and sums done by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from support import SHARED, assert_share, assert_within_error, needs_shared, simulate, survival_at

import microsim
from microsim import InputError, hazards
from microsim.estimation.transitions.api import fit_transitions

COLUMNS = ["patient", "from", "to", "start", "stop"]
SMALL = pd.DataFrame(
    [
        *[(1, "well", "ill", 0, 2), (1, "ill", "dead", 2, 3)],
        *[(2, "well", "ill", 0, 1), (2, "ill", "well", 1, 4), (2, "well", None, 4, 10)],
        *[(3, "well", "dead", 0, 5), (4, "well", "ill", 0, 3), (4, "ill", "dead", 3, 7)],
    ],
    columns=COLUMNS,
)
Q = np.array([[-4 / 17, 3 / 17, 1 / 17], [1 / 8, -3 / 8, 2 / 8], [0, 0, 0]])


def fit(data, **options):
    return fit_transitions(data, **{"time_unit": "years", "families": "exponential"} | options)


def scenario(result, folder):
    result.save(folder, report=False)
    return microsim.load(folder / "scenario.yaml")


def changed(row, column, value):
    data = SMALL.astype(object)
    data.loc[row, column] = value
    return data


def illness_death(clock, n=2500):
    """Treatment halves the hazard of illness, and each 10 years of age multiply it by e^0.3."""
    random = np.random.default_rng(2)
    arm, age, end = random.integers(0, 2, n), random.normal(60, 10, n), random.uniform(4, 9, n)
    rate = 0.2 * 0.5**arm * np.exp(0.03 * (age - 60))
    ill = hazards.WeibullPH(1.3, rate).inverse(random.exponential(size=n))
    dead, since = random.exponential(25, n), ill * (clock == "forward")
    later = ill - since + hazards.WeibullPH(1.8, 0.05).time_after(since, random.exponential(size=n))
    stop = np.minimum.reduce([ill, dead, end])
    to = np.select([stop == ill, stop == dead], ["ill", "dead"], None)
    first = pd.DataFrame(
        {"patient": range(n), "arm": np.where(arm, "new drug", "control"), "age": age}
    )
    second = first.assign(
        to=np.where(later < end, "dead", None), start=ill, stop=np.minimum(later, end)
    )
    first = first.assign(to=to, start=0.0, stop=stop)
    return pd.concat(
        [first.assign(**{"from": "well"}), second[to == "ill"].assign(**{"from": "ill"})]
    )


@pytest.mark.parametrize("options", [{}, {"branch": True}, {"method": "rate", "families": None}])
def test_constant_rates_give_the_matrix_exponential(tmp_path, options):
    model = scenario(fit(SMALL, **options), tmp_path)
    alive = [1 - linalg.expm(Q * time)[0, 2] for time in (1, 4, 9)]
    assert_share(survival_at(simulate(model, 30_000), [1, 4, 9]), alive, 30_000)
    assert not model.warnings


@pytest.mark.parametrize("clock", ["reset", "forward"])
def test_a_known_model_is_recovered_and_its_scenario_validates(tmp_path, clock):
    options = {"arm": "arm", "arm_effect": "shared", "covariates": "age", "clock": clock}
    result = fit(illness_death(clock), families=["weibull_ph", "well:dead=exponential"], **options)
    table = result.estimates.set_index(["from", "to", "parameter"])
    for key, truth in {
        ("well", "ill", "shape"): 1.3,
        ("well", "ill", "arm=new drug"): np.log(0.5),
        ("well", "ill", "age"): 0.03,
        ("ill", "dead", "shape"): 1.8,
        ("ill", "dead", "arm=new drug"): 0,
    }.items():
        assert_within_error(table.loc[key, "estimate"], truth, table.loc[key, "se"])
    checks = simulate(scenario(result, tmp_path), 20_000).validation
    assert checks["cohort"].nunique() == 4
    se = (checks["observed_upper"] - checks["observed_lower"]) / 3.92
    assert_within_error(checks["predicted"], checks["observed"], se)


def test_the_lowest_aic_is_chosen():
    result = fit(illness_death("reset", 600), families=["exponential", "weibull"])
    chosen = result.fits.query("chosen").set_index(["from", "to"])
    assert chosen.loc[("ill", "dead"), "family"] == "weibull" and (chosen["aic_rank"] == 1).all()


def test_conversions_and_shares_by_hand(tmp_path):
    result = fit(SMALL, method="median", families=None, at=2)
    rates = result.conversions.query("state == 'well'").set_index("method")["rate"]
    assert dict(rates) == pytest.approx(
        {"median": np.log(2) / 3, "survival": -np.log(0.6) / 2, "rate": 4 / 17}
    )
    assert_allclose(result.shares["share"], [3 / 4, 1 / 4, 1 / 3, 2 / 3])
    written = scenario(result, tmp_path).scenario
    assert written.parameters["rate_well"].value == pytest.approx(np.log(2) / 3)
    assert [(j.distribution, j.n) for j in written.joint.values()] == [
        ("dirichlet", 4),
        ("dirichlet", 3),
    ]


def test_each_arm_gets_its_own_rate_and_shares(tmp_path):
    data = illness_death("reset", 600)
    model = scenario(fit(data, arm="arm", method="rate", families=None), tmp_path)
    events = simulate(model, 20_000).events
    for arm, stays in data[data["from"] == "well"].groupby("arm"):
        rate, moves = stays["to"].count() / stays["stop"].sum(), events[events["strategy"] == arm]
        ill = (stays["to"] == "ill").sum() / stays["to"].count() * -np.expm1(-rate * model.horizon)
        assert_share((moves["to"] == "ill").sum() / 20_000, ill, 20_000)


def test_the_long_format_in_any_order_is_the_same_as_a_row_a_stay():
    codes, transitions = (
        {"well": 1, "ill": 2, "dead": 3},
        {"well": ["ill", "dead"], "ill": ["well", "dead"]},
    )
    rows = [
        (patient, codes[origin], codes[transition], start, stop, int(transition == target))
        for patient, origin, target, start, stop in SMALL.itertuples(index=False)
        for transition in transitions[origin]
    ]
    long = pd.DataFrame(rows[::-1], columns=["id", "from", "to", "Tstart", "Tstop", "status"])
    result = fit(long)
    assert_allclose(result.estimates["estimate"], [Q[0, 1], Q[0, 2], Q[1, 0], Q[1, 2]], 1e-5)
    assert result.histories.deaths == ("3",)
    with pytest.raises(InputError, match="exactly one row for each transition"):
        fit(long.iloc[1:])
    with pytest.raises(InputError, match="two moves"):
        fit(long.assign(status=1))


def test_a_stay_of_no_length_takes_half_the_shortest_from_the_next():
    extra = [(5, "well", "ill", 0, 2), (5, "ill", "well", 2, 2), (5, "well", None, 2, 6)]
    result = fit(pd.concat([SMALL, pd.DataFrame(extra, columns=COLUMNS)]))
    assert list(result.histories.stays["start"][-3:]) == [0, 2, 2.5]
    assert "1 stay has no length (line 11)" in str(result.warnings[0])


def test_an_arm_with_no_such_move_shares_the_fit_and_says_so(tmp_path):
    result = fit(SMALL.assign(arm=np.where(SMALL["patient"] < 3, "a", "b")), arm="arm")
    assert "nobody moves from well to dead where arm=a" in " ".join(map(str, result.warnings))
    assert scenario(result, tmp_path).strategies == ("a", "b")


def test_awkward_names_stay_text(tmp_path):
    names = {"well": "no: 1", "ill": '../$x^$ "é"', "dead": "=dead"}
    data = illness_death("reset", 150).replace({"from": names, "to": names})
    data = data.assign(**{"if": np.where(data["patient"] % 2, "5-FU", "5 fu"), "time": data["age"]})
    for options in ({"covariates": "time"}, {"branch": True}):
        model = scenario(fit(data, arm="if", **options), tmp_path / "out")
        assert list(model.scenario.processes["disease"].states) == list(names.values())
        assert not simulate(model, 50).validation.empty
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_other_ways_to_write_censoring():
    expected = fit(SMALL).estimates["estimate"]
    for code, options in (("censored", {}), ("well", {}), (0, {"censored": 0})):
        assert_allclose(fit(changed(4, "to", code), **options).estimates["estimate"], expected)


def test_a_stay_split_over_rows_is_not_silently_two_stays():
    split = [(5, "well", "well", 0, 1), (5, "well", "dead", 1, 2)]
    result = fit(pd.concat([SMALL, pd.DataFrame(split, columns=COLUMNS)]))
    assert "count as events" in str(result.warnings[0])


def test_late_entry_counts_for_the_hazards_but_not_for_validation(tmp_path):
    result = fit(changed(5, "start", 2), clock="forward")
    assert result.estimates["estimate"][1] == pytest.approx(1 / 15, 1e-5)
    assert set(simulate(scenario(result, tmp_path), 50).validation["n"]) == {3}
    assert "enter after" in str(result.warnings[0])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (changed(1, "start", 2.5), {}, "line 3.*patient 1 does not start when"),
        (changed(1, "from", "well"), {}, "line 3.*patient 1 is not in the state"),
        (changed(0, "to", None), {}, "line 3.*follows one that was censored"),
        (changed(1, "stop", 1), {}, "line 3.*ends before it starts"),
        (changed(0, "start", -1), {}, "line 2.*0 or more"),
        (changed(5, "to", "Dead"), {}, "line 7.*look like one state"),
        (changed(0, "from", "Well"), {}, "line 2.*look like one state"),
        (SMALL.drop(columns="stop"), {}, "no column is named 'stop'.*--stop"),
        (SMALL.assign(arm=[*"abaaabbb"]), {"arm": "arm"}, "line 3.*changes within a patient"),
        (SMALL.query("start == 0").assign(to=None), {}, "no stay ends in a transition"),
        (changed(5, "to", "x").replace("dead", "y"), {}, "unclear which of x, y are deaths"),
        (SMALL, {"death": "ill"}, "patients leave 'ill'"),
        (SMALL, {"time_unit": None}, "--time-unit"),
        (SMALL, {"families": "well:il=weibull"}, "Did you mean 'well:ill'"),
        (SMALL, {"families": "gengamma"}, "no family converged for well to"),
        (SMALL, {"method": "median"}, "Leave out --family"),
        (SMALL, {"method": "survival", "families": None, "at": 50}, "Choose another time"),
        (SMALL, {"clock": "markov"}, "reset, forward"),
    ],
)
def test_bad_histories_are_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        fit(data, **options)


@needs_shared
def test_prothr_keeps_every_move_including_those_of_no_length(tmp_path):
    file = SHARED / "data" / "trials" / "prothr.csv"
    result, rows = fit(file, time_unit="days", arm="treat", clock="forward"), pd.read_csv(file)
    assert "32 stays have no length" in str(result.warnings[0])
    sums = (
        rows.eval("time = Tstop - Tstart")
        .groupby(["from", "to", "treat"])[["status", "time"]]
        .sum()
    )
    assert list(result.shares["moves"]) == list(sums["status"].sort_index(level=["from", "treat"]))
    assert_allclose(result.estimates["estimate"], sums["status"] / sums["time"], 1e-4)
    assert len(scenario(result, tmp_path).cohorts) == 2


def test_fits_that_let_patients_live_for_ever_advise_a_floor_and_not_a_second_death():
    rows = [(i, "well", "dead" if i < 3 else None, 0, 5 + i / 10) for i in range(40)]
    (warning,) = (w for w in fit(pd.DataFrame(rows, columns=COLUMNS)).warnings if "100" in w.cause)
    assert "floor of general mortality with `at_least: {family: life_table" in warning.remedy
