"""Histories from a row a patient, from ADTTE, and from stays that do not quite meet."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ROOT, SHARED, needs_shared

from microsim import InputError, fit_transitions
from microsim.model.compile.size import MAX_PARTS

WIDE = pd.DataFrame(
    [(1, 2, 1, 3, 1), (2, 4, 0, 4, 0), (3, 5, 1, 5, 1), (4, 3, 1, 7, 0)],
    columns=["id", "pfs", "pfs_event", "os", "os_event"],
)
EVENTS = {"ill": "pfs:pfs_event", "dead": "os:os_event"}
STAYS = [
    *[("well", "ill", 0, 2), ("ill", "dead", 2, 3), ("well", "", 0, 4)],
    *[("well", "dead", 0, 5), ("well", "ill", 0, 3), ("ill", "", 3, 7)],
]


def fit(data, **options):
    return fit_transitions(data, **{"time_unit": "years", "families": "exponential"} | options)


def stays(result):
    columns = result.histories.stays[["from", "to", "start", "stop"]].fillna("")
    return list(columns.itertuples(index=False, name=None))


def moves(result):
    return {route.name: route.fit.events for route in result.routes}


def adtte():
    parts = [
        pd.DataFrame({"USUBJID": WIDE["id"], "PARAMCD": name.upper(), "AVAL": WIDE[name]}).assign(
            CNSR=(1 - WIDE[f"{name}_event"]) * [1, 2, 1, 3], AVALU="MONTHS"
        )
        for name in ("pfs", "os")
    ]
    return pd.concat([parts[0], parts[1][::-1]], ignore_index=True)


def test_a_progression_free_survival_event_at_death_is_the_death():
    result = fit(WIDE, events=EVENTS, initial="well")
    assert stays(result) == STAYS
    assert not result.warnings


def test_adtte_gives_the_same_stays_and_its_own_unit():
    result = fit(adtte(), events={"ill": "PFS", "dead": "os"}, initial="well", time_unit=None)
    assert stays(result) == STAYS
    assert result.settings.time_unit == "months"


def test_the_command_reads_a_sas_file_of_endpoints(cli, tmp_path):
    file = ROOT / "tests/files/sas_transport/adtte.xpt"
    events = ["--event", "progressed=PFS", "--event", "dead=OS", "--family", "exponential"]
    done = cli(
        "fit", "transitions", file, *events, "--time-unit", "days", "--no-report", "--out", tmp_path
    )
    assert done.status == 0
    counts = pd.read_csv(tmp_path / "fits.csv")
    assert counts["events"][counts["to"] == "dead"].sum() == 23
    assert counts["events"][counts["from"] == "event_free"].sum() == 30


def test_causes_of_death_may_share_their_columns():
    data = pd.DataFrame({"t": [1, 2, 3, 4], "why": ["heart", "none", "other", "heart"]})
    events = {"heart death": "t:why:heart", "other death": "t:why:other"}
    assert moves(fit(data, events=events)) == {
        "event_free to heart death": 2,
        "event_free to other death": 1,
    }


@pytest.mark.parametrize(
    ("data", "events", "message"),
    [
        (WIDE.assign(pfs=[4, 4, 5, 3]), EVENTS, r"line 2: column 'pfs': ill comes after death"),
        (WIDE.assign(id=[1, 2, 2, 4]), EVENTS, r"line 4.*second row"),
        (WIDE, {"dead": "OS"}, "no PARAMCD.*two columns"),
        (WIDE, {}, "--event STATE=TIME:STATUS"),
        (adtte()[:-1], {"ill": "PFS", "dead": "OS"}, r"line 2.*lacks OS"),
        (adtte()[1:], {"ill": "PFS", "dead": "OS"}, r"line 8.*has only OS"),
    ],
)
def test_endpoints_that_make_no_history_are_refused(data, events, message):
    with pytest.raises(InputError, match=message):
        fit(data, events=events, time_unit="months")


def test_time_in_which_an_event_was_not_watched_is_told():
    (warning,) = fit(WIDE.assign(pfs=[2, 1, 5, 3]), events=EVENTS).warnings
    assert "21% of its time at risk" in str(warning)  # 3 of 14.


@needs_shared
def test_the_colon_trial_matches_its_stays():
    long = pd.read_csv(SHARED / "data/trials/colon.csv")
    wide = long.pivot(index="id", columns="etype", values=["time", "status"])
    wide.columns = [f"{name}{kind}" for name, kind in wide.columns]
    result = fit(
        wide, events={"recur": "time1:status1", "death": "time2:status2"}, time_unit="days"
    )
    # R's survival gives 468 recurrences and 452 deaths, and 5 of them on one day.
    assert moves(result)["event_free to recur"] == 468 - 5
    assert moves(result)["event_free to death"] + moves(result)["recur to death"] == 452
    assert any("for 5 patients, recur is at the time of death" in str(w) for w in result.warnings)


def table(rows, **more):
    return pd.DataFrame(rows, columns=["patient", "from", "to", "start", "stop"]).assign(**more)


def test_stays_may_overlap_by_a_stated_tolerance():
    data = table(
        [(1, "a", "b", 0, 10), (1, "b", "dead", 9, 30), (2, "a", "b", 0, 5), (2, "b", None, 6, 8)]
    )
    with pytest.raises(InputError, match="--tolerance"):
        fit(data, tolerance=0.5)
    assert [stay[2:] for stay in stays(fit(data, tolerance=1))] == [
        (0, 10),
        (10, 30),
        (0, 5),
        (5, 8),
    ]


def test_more_states_than_a_scenario_may_have_are_refused_before_fitting():
    data = table([(n, f"state {n}", "dead", 0, 1) for n in range(MAX_PARTS // 2)])
    with pytest.raises(InputError, match="pass the limit"):
        fit(data)


def test_a_status_that_means_death_does_not_censor_other_moves():
    rows = [(1, "waiting", "transplant", 0, 1), (2, "waiting", "dead", 0, 2)]
    data = table([*rows, (3, "waiting", None, 0, 3)], status=[0, 1, 0])
    result = fit(data)
    assert moves(result) == {"waiting to transplant": 1, "waiting to dead": 1}
    assert "'status' is not read, since it is 0 on transitions to transplant" in str(
        result.warnings[0]
    )
    assert moves(fit(data, status="status")) == {"waiting to dead": 1}
    for censored in ("dead", "lost"):
        assert moves(fit(data.replace("transplant", censored))) == {"waiting to dead": 1}


@pytest.mark.parametrize(
    ("late", "follow_up", "warned"), [(4, 4.5, True), (4, 500, False), (1, 2, False)]
)
def test_shares_that_censoring_has_biased_are_told(late, follow_up, warned):
    random, n = np.random.default_rng(1), 2000
    slow = random.random(n) < 0.65
    time, end = random.weibull(2, n) * np.where(slow, late, 1), random.uniform(0, follow_up, n)
    to = np.where(time > end, None, np.where(slow, "dead late", "dead early"))
    data = pd.DataFrame({"patient": range(n), "to": to, "stop": np.minimum(time, end)})
    result = fit(data.assign(start=0, **{"from": "well"}), branch=True)
    told = [str(warning) for warning in result.warnings if "censoring hides" in str(warning)]
    assert len(told) == warned
    share = result.shares.set_index("to")["share"]["dead late"]
    if warned:
        assert share < 0.5
        share = float(told[0].partition("is about ")[2][:2]) / 100
    assert_allclose(share, 0.65, atol=4 * np.sqrt(0.65 * 0.35 / 1000))


def test_events_in_different_units_are_refused():
    mixed = adtte().assign(AVALU=["MONTHS"] * 4 + ["DAYS"] * 4)
    with pytest.raises(InputError, match="ill in months, dead in days"):
        fit(mixed, events={"ill": "PFS", "dead": "OS"}, time_unit=None)
    named = WIDE.rename(columns={"pfs": "pfs_months", "os": "os_days"})
    with pytest.raises(InputError, match="ill in months, dead in days"):
        fit(named, events={"ill": "pfs_months:pfs_event", "dead": "os_days:os_event"})


def test_a_unit_that_contradicts_adttes_own_is_refused():
    with pytest.raises(InputError, match="the times are in months"):
        fit(adtte(), events={"ill": "PFS", "dead": "OS"}, time_unit="years")


@pytest.mark.parametrize(
    ("column", "cause"), [("count", "counts once"), ("entry", "followed from time 0")]
)
def test_counts_or_late_entry_that_are_not_read_are_warned_of(column, cause):
    (warning,) = fit(WIDE.assign(**{column: [1, 2, 1, 2]}), events=EVENTS).warnings
    assert f"'{column}' is not read" in warning.cause and cause in warning.cause


def test_weights_beside_stays_are_warned_of():
    rows = pd.DataFrame(STAYS, columns=["from", "to", "start", "stop"])
    rows = rows.assign(patient=[1, 1, 2, 3, 4, 4], iptw=[0.5, 0.5, 1.2, 2, 1.1, 1.1])
    assert "'iptw' is not read" in " ".join(map(str, fit(rows).warnings))


def test_a_status_that_is_named_for_censoring_is_doubted_among_recurrences():
    rows = {"id": [1, 1, 2, 2], "start": [0, 2, 0, 3], "stop": [2, 5, 3, 4], "cens": [1, 0, 1, 1]}
    assert "its name suggests censoring" in str(fit(pd.DataFrame(rows), status="cens").warnings)
    stated = fit(pd.DataFrame(rows), status="cens", codes={1: "event_free"})
    assert "suggests censoring" not in str(stated.warnings)


def test_stays_that_are_longer_than_life_are_doubted():
    rows = pd.DataFrame(STAYS, columns=["from", "to", "start", "stop"], index=[1, 1, 2, 3, 4, 4])
    rows[["start", "stop"]] *= 365
    assert "half of the times in 'stop' pass" in str(fit(rows.rename_axis("id")).warnings)
