"""Every user of the reader of survival data makes the same of the same file."""

import re

import numpy as np
import pandas as pd
import pytest
from support import ROOT, mortal
from typer.main import get_command

import microsim
from microsim.cli.shared.app import app
from microsim.model.ir.expressions import entry_time_of
from microsim.scenario import schema

FILES = ROOT / "tests" / "files" / "survival"
EXPONENTIAL = {"families": "exponential"}
TRIAL = pd.DataFrame({"t": [0.1, 0.2, 0.3, 0.5, 0.8, 1, 1.5], "died": [1, 1, 0, 1, 1, 0, 1]})
UNIT = {"time_unit": "years"}


def survival(file, **keys):
    fits = microsim.fit_survival(file, **EXPONENTIAL, **keys)
    return [*fits.estimates["estimate"], fits.time_unit == "days"], fits.warnings


def external(file, time="time", event=None, entry=None, count=None, **keys):
    """The cohort's columns take the trial's names, or else their usual ones."""
    trial = TRIAL.rename(columns={"t": time, "died": event or "died"})
    own = {f"external_{key}": value for key, value in keys.items()}
    keys = EXPONENTIAL | UNIT | {"external": file, "external_ratio": 1} | own
    fits = microsim.fit_survival(trial, time, event or "died", **keys)
    about_file = [w for w in fits.warnings if w.place.file == str(file) and "ratio" not in w.remedy]
    return list(fits.estimates["estimate"]), about_file


def endpoint(file, time="time", event="event", **keys):
    return ("OS" if time == "AVAL" or "adtte" in file.name else f"{time}:{event}"), keys


def partitioned(file, **keys):
    text, keys = endpoint(file, **keys)
    fits = microsim.fit_partitioned(file, pfs=text, os=text, **EXPONENTIAL, **keys)
    return [*fits.estimates["estimate"], fits.time_unit == "days"], fits.warnings


def transitions(file, **keys):
    text, keys = endpoint(file, **keys)
    fits = microsim.fit_transitions(file, events={"dead": text}, **EXPONENTIAL, **keys)
    return [*fits.estimates["estimate"], fits.settings.time_unit == "days"], fits.warnings


def hazard(file, **keys):
    model = mortal({"family": "kaplan_meier", "file": str(file)} | keys, horizon=1)
    curve = model.arms[0].transitions[0].timing.curve.family({entry_time_of("p").key: 0.0})
    times = np.linspace(0, 0.999, 23) * (curve.known_until if curve.known_until < np.inf else 10)
    return list(curve.survival(times)), model.warnings


def cohort(file, **keys):
    cohorts = {"c": {"kind": "external", "file": str(file)} | keys}
    model = mortal({"median": 1}, horizon=30, validation=cohorts)
    rows = model.cohorts[0].data
    entry = 0 if rows.entry is None else rows.entry.sum()
    return [len(rows.events), rows.events.sum(), rows.follow_up.sum(), entry], model.warnings


USERS = [survival, external, partitioned, transitions, hazard, cohort]
OF_ENDPOINTS = (partitioned, transitions)
COMMANDS = {
    survival: ("fit", "survival"),
    external: ("fit", "survival"),
    partitioned: ("fit", "partitioned"),
    transitions: ("fit", "transitions"),
    cohort: ("validate",),
}
KEYS = {hazard: schema.Hazard.model_fields, cohort: schema.Cohort.model_fields}


def flags(*names):
    command = get_command(app)
    for name in names:
        command = command.get_command(command.context_class(command), name)
    return {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}


def problems(user, file, keys):
    try:
        return user(file, **keys)[1]
    except microsim.InputError as error:
        return error.problems


def read(name):
    return pd.read_stata(FILES / name) if name.endswith(".dta") else pd.read_csv(FILES / name)


@pytest.fixture
def file_of(tmp_path):
    def find(name):
        """A stored file, or else one that is made from the rows of codes_1_2.csv."""
        if (FILES / name).exists():
            return FILES / name
        rows = read("codes_1_2.csv").assign(event=lambda r: r["status"] - 1)[["time", "event"]]
        more = {
            "arms.csv": {"arm": ["a", "b"] * 5},
            "entry.csv": {"entry": [0, 1] * 5},
            "causes.csv": {"event": rows["event"] * np.arange(1, 11)},
            "months.csv": {"months": rows["time"]},
        }
        rows.assign(**more[name]).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return find


DOUBTFUL = [
    ("codes_1_2.csv", {"event": "status"}, "unclear which code is the event"),
    ("censored.csv", {"event": "censored"}, "its name suggests censoring"),
    ("cnsr.csv", {"event": "CNSR"}, "its name suggests censoring"),
    ("causes.csv", {"event_value": "1"}, "all but '1' count as censoring"),
    ("repeated.csv", {}, "16 rows are taken as patients|a patient has a second row"),
    ("summary.csv", {"event": "event"}, "'n_risk' suggests a Kaplan-Meier table"),
    ("counts.csv", {}, "'count' is not read"),
    ("entry.csv", {}, "'entry' is not read"),
    ("arms.csv", {}, r"every 'arm' \(a, b\) are taken together"),
    ("months.csv", {"time": "months"}, "'months' is read as years"),
    ("stset_if.dta", {}, "stset gives other rows"),
]
READ_BY_NAME = {"counts.csv", "entry.csv", "summary.csv"}
"""An external cohort uses these columns without being told."""


@pytest.mark.parametrize("user", USERS)
@pytest.mark.parametrize(("name", "keys", "cause"), DOUBTFUL)
def test_every_user_names_the_cause_and_a_remedy_that_it_has(user, name, keys, cause, file_of):
    found = problems(user, file_of(name), UNIT | keys)
    if (user, name) == (partitioned, "causes.csv"):
        pytest.skip("Two endpoints that share a column may each have a code of it.")
    if user is external and name in READ_BY_NAME:
        assert not found
        return
    assert any(re.search(cause, problem.cause) for problem in found), found
    for problem in found:
        other = re.search(r"`microsim ([a-z ]+)`", problem.remedy)
        offered = set(re.findall(r"--[a-z-]+", problem.remedy))
        assert not offered or offered <= flags(*(other[1].split() if other else COMMANDS[user]))
        assert set(re.findall(r"`(\w+)`", problem.remedy)) <= set(KEYS.get(user, ()))
        if user is external:
            assert all(flag.startswith("--external-") for flag in offered)


def stset(rows):
    return rows.query("_st == 1").assign(time=lambda r: r["_t"], event=lambda r: r["_d"] * 1)


STSET = {"time": "_t", "event": "_d"}
SETTLED = [
    ("codes_1_2.csv", {"event": "status", "event_value": "2"}, "event = status - 1"),
    ("codes_1_2.csv", {"event": "status", "censored_value": "1"}, "event = status - 1"),
    ("censored.csv", {"event": "censored", "event_value": "0"}, "event = 1 - censored"),
    ("cnsr.csv", {"time": "AVAL"}, "event = 1 - CNSR"),
    ("adtte_days.csv", {"time_unit": None}, "event = 1 - CNSR\ntime = AVAL"),
    ("repeated.csv", {"where": {"endpoint": "death"}}, lambda r: r.query("endpoint == 'death'")),
    ("counts.csv", {"count": "count"}, lambda r: r.loc[r.index.repeat(r["count"])]),
    ("stset_exit.dta", {}, stset),
    ("stset_if.dta", STSET, stset),
]


@pytest.mark.parametrize("user", USERS)
@pytest.mark.parametrize(("name", "keys", "plainly"), SETTLED)
def test_every_user_gives_what_the_plain_rows_do(user, name, keys, plainly, tmp_path):
    if user in OF_ENDPOINTS and "count" in keys:
        pytest.skip("Endpoints take no counts, and say so.")
    if user in OF_ENDPOINTS and plainly is stset:
        keys = STSET
    rows = plainly(read(name)) if callable(plainly) else read(name).eval(plainly)
    rows[["time", "event"]].to_csv(plain := tmp_path / "plain.csv", index=False)
    expected, _ = user(plain, time_unit="days" if "days" in name else "years")
    found, warnings = user(FILES / name, **UNIT | keys)
    assert found == pytest.approx(expected, rel=1e-5)
    assert not warnings


@pytest.mark.parametrize(
    ("name", "keys", "time", "alive"),
    [
        ("codes_1_2.csv", {"event_value": 2}, 4.5, 0.8),
        ("adtte_days.csv", {}, 1, 0.633),
        ("censored.csv", {"event": "censored", "event_value": 0}, 5.01, 7 / 8 * 6 / 7 * 4 / 5),
        ("summary.csv", {}, 5, 0.686),
        ("counts.csv", {"count": "count"}, 5, 0.8),
    ],
)
def test_a_kaplan_meier_hazard_has_the_curve_worked_by_hand(name, keys, time, alive):
    model = mortal({"family": "kaplan_meier", "file": str(FILES / name)} | keys, horizon=time)
    curve = model.arms[0].transitions[0].timing.curve.family({entry_time_of("p").key: 0.0})
    assert curve.survival(np.array([time]))[0] == pytest.approx(alive, abs=5e-4)
    assert not model.warnings


def test_late_entrants_join_a_kaplan_meier_hazards_risk_set(write):
    rows = "entry,time,event,n\n0,1,1,2\n0,4,0,8\n1,2,1,3\n2,4,0,5\n2,3,1,1\n"
    keys = {"entry": "entry", "count": "n"}
    alive, warnings = hazard(write("late.csv", rows), **keys)
    expected = np.cumprod([1, 8 / 10, 8 / 11, 13 / 14])
    assert (sorted(set(alive), reverse=True), warnings) == (pytest.approx(expected), ())
    with pytest.raises(microsim.InputError, match="too few at time 0"):
        hazard(write("few.csv", rows.replace("0,4,0,8", "0,4,0,5")), **keys)


@pytest.mark.parametrize("user", [survival, external, hazard, cohort])
@pytest.mark.parametrize(("second", "warned"), [(2, False), (0, True)])
def test_a_patients_rows_may_follow_each_other_but_not_overlap(user, second, warned, write):
    rows = "".join(f"{k},0,2,0\n{k},{second},{3 + k},1\n" for k in range(12))
    found = problems(
        user, write("split.csv", "id,entry,time,event\n" + rows), UNIT | {"entry": "entry"}
    )
    assert any("12 rows overlap" in problem.cause for problem in found) == warned


@pytest.mark.parametrize("user", OF_ENDPOINTS)
def test_endpoints_refuse_the_late_entry_of_stset(user):
    with pytest.raises(microsim.InputError, match="enter late"):
        user(FILES.parent / "entry_column_unwarned" / "stset.csv", **STSET, **UNIT)


@pytest.mark.parametrize(("name", "rate"), [("stset_exit.dta", 0.1084), ("stset_if.dta", 0.1098)])
def test_stset_gives_statas_rate(name, rate):
    assert survival(FILES / name, time="_t", **UNIT)[0][0] == pytest.approx(rate, abs=5e-5)


def test_an_external_table_is_put_in_the_arm_that_it_names():
    keys = {"covariates": "arm", "external_ratio": 1} | UNIT | EXPONENTIAL
    table = read("placebo_registry.csv")
    fits = microsim.fit_survival(FILES / "two_arm_trial.csv", external=table, **keys)
    rate, effect = fits.estimates["estimate"]
    assert [rate, rate * np.exp(effect)] == pytest.approx([0.1227, 0.2004], abs=1e-4)
    other = table.assign(arm="control")
    fits = microsim.fit_survival(FILES / "two_arm_trial.csv", external=other, **keys)
    assert "so it is taken to be active" in " ".join(map(str, fits.warnings))
    curve = pd.DataFrame({"time": [1, 5], "survival": [0.8, 0.4], "arm": "placebo"})
    fits = microsim.fit_survival(
        FILES / "two_arm_trial.csv", external=curve, external_n=900, **keys
    )
    assert fits.estimates["estimate"][0] == pytest.approx(0.1227, abs=1e-4)


@pytest.mark.parametrize("order", [("a", "b", "both"), ("both", "b", "a")])
def test_a_combined_event_takes_the_patient_straight_to_its_state(order):
    events = {name: f"{name}:{name}_s" for name in (*order, "dead")}
    fits = microsim.fit_transitions(FILES / "tied.csv", events=events, **UNIT, **EXPONENTIAL)
    moves = {route.name: route.fit.events for route in fits.routes}
    assert (moves["a to both"], moves["b to both"]) == (27, 18)
    assert not {"a to b", "b to a"} & set(moves)


def test_other_tied_events_are_named():
    rows = read("tied.csv").assign(b=lambda r: r["b"].mask(r.index == 0, r["a"]))
    events = {name: f"{name}:{name}_s" for name in ("a", "b", "dead")}
    fits = microsim.fit_transitions(rows, events=events, **UNIT, **EXPONENTIAL)
    assert "two of a, b at one time (line 2)" in " ".join(map(str, fits.warnings))


def events_fitted(file, **keys):
    fits = microsim.fit_survival(file, families="exponential", time_unit="years", **keys)
    return fits, fits.estimates["estimate"].item()


def test_a_stated_code_is_that_of_the_column_named_event(write):
    file = write("adtte.csv", "AVAL,CNSR,event\n1,0,1\n2,0,1\n3,0,1\n4,1,0\n")
    assert events_fitted(file, event_value=1)[1] == pytest.approx(3 / 10)


def test_unused_columns_may_share_a_name_or_spell_out_the_event(write):
    rows = "1,1,a,b,death\n2,1,a,b,death\n3,0,a,b,censored\n4,1,a,b,death\n"
    fits, rate = events_fitted(write("d.csv", "time,event,note,note,endpoint\n" + rows))
    assert rate == pytest.approx(3 / 10)
    assert not [w for w in fits.warnings if "endpoint" in w.cause]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("time,event,AVALU\n400,1,DAYS\n900,0,DAYS\n", {}),
        ("time,event,entry_days\n4,1,0\n9,0,0\n", {"entry": "entry_days"}),
    ],
)
def test_a_kaplan_meier_hazard_doubts_any_sign_of_another_unit(write, text, keys):
    hazard = {"family": "kaplan_meier", "file": str(write("d.csv", text))} | keys
    assert "column-in-other-unit" in [w.code for w in mortal(hazard, horizon=3).warnings]


def test_stays_whose_status_is_named_for_censoring_are_doubted(write):
    rows = "".join(f"{k},well,dead,0,{k},{k % 2}\n" for k in range(1, 21))
    file = write("stays.csv", "id,from,to,start,stop,censored\n" + rows)
    fits = microsim.fit_transitions(
        file, status="censored", families="exponential", time_unit="years"
    )
    assert any("its name suggests censoring" in warning.cause for warning in fits.warnings)


def simulated(write, name, scale=1.0, codes=(0, 1)):
    """Ten patients with 55 years of follow-up, of whom the first eight have the event."""
    rows = "".join(f"{k * scale},{codes[k <= 8]}\n" for k in range(1, 11))
    return write(name, "time,event\n" + rows)


def test_an_external_cohort_with_other_codes_does_not_take_the_trials(write):
    keys = {"censored_value": 1, "external": simulated(write, "registry.csv"), "external_ratio": 1}
    assert events_fitted(simulated(write, "trial.csv", codes=(1, 2)), **keys)[1] == pytest.approx(
        8 / 55
    )


def test_days_that_are_read_as_years_are_doubted(write):
    days = simulated(write, "days.csv", scale=365.25)
    fits, _ = events_fitted(simulated(write, "trial.csv"), external=days)
    assert any("give --external-time-unit" in warning.remedy for warning in fits.warnings)
    hazard = {"family": "kaplan_meier", "file": str(days)}
    assert "longer-than-life" in [warning.code for warning in mortal(hazard).warnings]


def test_years_given_as_the_times_of_a_cohort_in_days_are_doubted(write):
    days = {"file": str(simulated(write, "days.csv", scale=365.25)), "time_unit": "days"}
    cohort = days | {"kind": "external", "times": [1, 3, 5]}
    model = mortal({"median": 3}, validation={"c": cohort})
    assert [warning.code for warning in model.warnings] == ["times-too-early"]
