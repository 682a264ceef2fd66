import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import SCENARIOS, SHARED, needs_shared

from microsim import InputError
from microsim.estimation.reconstruct.api import reconstruct

# Ten patients: deaths at 1, 2, 5, 5 and 7, and one censored in each of (2, 4) and (5, 7).
POINTS = [(0, 1), (1, 0.9), (2, 0.8), (5, 0.5714), (7, 0.4286), (10, 0.4286)]
CURVE = "time,survival\n" + "".join(f"{t},{s}\n" for t, s in POINTS)
RISK = "time,at_risk\n0,10\n4,7\n8,3\n"
DEATHS = [1, 2, 5, 5, 7]


def kaplan_meier(time, event):
    return stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf


def trial(n, seed):
    """Patients, their curve to three decimals, and their risk table."""
    random = np.random.default_rng(seed)
    death = 20 * random.weibull(1.2, n)
    loss = np.minimum(random.uniform(12, 60, n), random.exponential(100, n))
    time, event = np.minimum(death, loss), death <= loss
    corners = np.concatenate([[0], np.sort(time[event]), [time.max()]])
    survival = kaplan_meier(time, event).evaluate(corners).round(3)
    risk = pd.DataFrame([(t, np.sum(time >= t)) for t in range(0, 61, 6)], columns=["time", "n"])
    return time, event, pd.DataFrame({"time": corners, "survival": survival}), risk


@pytest.fixture
def rebuild(write):
    def from_text(curve=CURVE, risk=RISK, **options):
        risk = risk and write("risk.csv", risk.encode())
        return reconstruct(write("curve.csv", curve.encode()), risk, **options)

    return from_text


def deaths(result):
    return result.time[result.event].tolist()


@pytest.mark.parametrize("n", [150, 400, 2000])
@pytest.mark.parametrize(("table", "total"), [(True, False), (True, True), (False, True)])
def test_known_patients_come_back(n, table, total):
    for seed in range(4):
        time, event, curve, risk = trial(n, seed)
        events = event.sum() if total else None
        result = reconstruct(curve, risk if table else None, n=n, total_events=events)
        assert len(result.patients) == n
        assert result.event.sum() == pytest.approx(event.sum(), rel=0.03)
        rebuilt = kaplan_meier(result.time, result.event).evaluate(time)
        assert rebuilt == pytest.approx(kaplan_meier(time, event).evaluate(time), abs=0.01)
        assert result.survival_at(time) == pytest.approx(rebuilt)
        assert np.abs(result.at_risk["rebuilt"] - result.at_risk["published"]).max() <= 1


def test_the_total_does_not_spoil_a_small_trial():
    for seed in range(12):
        _, event, curve, risk = trial(50, seed)
        result = reconstruct(curve, risk, total_events=event.sum())
        assert result.event.sum() == event.sum()
        assert result.curve["residual"].abs().max() < 0.01


def test_with_only_n_nobody_is_censored_early_and_the_user_is_told(rebuild):
    result = rebuild("time,survival\n0,1\n1,0.9\n2,0.7\n6,0.7\n", None, n=20)
    assert (deaths(result), result.time[6:].tolist()) == ([1, 1, 2, 2, 2, 2], [6] * 14)
    assert "events may be overstated" in str(*result.warnings)


def test_a_clean_curve_is_left_alone(rebuild):
    result = rebuild()
    assert (deaths(result), result.median, result.changes, result.warnings) == (DEATHS, 7, (), ())
    assert result.at_risk["rebuilt"].tolist() == [10, 7, 3]


def points(line, header=""):
    return header + "".join(line(i, t, s) + "\n" for i, (t, s) in enumerate(POINTS, 1))


@pytest.mark.parametrize(
    ("curve", "said"),
    [
        (points(lambda i, t, s: f"{t},{100 * s}", "Months,OS (%)\n"), "percentages"),
        (points(lambda i, t, s: f"{t},{100 * s}%", "Line 1 x,Line 1 y\n"), ""),
        (points(lambda i, t, s: f"  {t}\t  {s}"), ""),
        (points(lambda i, t, s: f"{t}; {s}").replace(".", ","), ""),
        (points(lambda i, t, s: f"{s},{t}", "survival,time\n"), ""),
        (points(lambda i, t, s: f"{i}\t{t}\t{s}", "\tTime\tSurvival\n"), "not column 1"),
        (points(lambda i, t, s: f"{i} {t} {s}"), "not column 1"),
        (points(lambda i, t, s: f"{t},0.1,{s},a", "time,lower survival,surv,note\n"), "note"),
        (CURVE.replace("0,1\n", "-0.2,1.01\n"), "times below 0"),
        (CURVE.replace("0,1\n", ""), "Added the start"),
        (CURVE.replace("5,0.57", "5,0.8\n5,0.57"), "tied time"),
        (CURVE.replace("5,0.57", "5.02,0.8\n5,0.57"), "lean back"),
        (CURVE.replace("5,0.57", "3,0.804\n5,0.57"), "rises of up to 0.4"),
        (CURVE.replace("5,0.57", "3,0.8\n3.5,0.2\n4,0.8\n5,0.57"), "stray points (line 6)"),
        (CURVE.replace("2,0.8\n", "") + "2,0.8\n", "out of time order"),
    ],
)
def test_a_digitisers_file_is_cleaned_and_the_change_listed(rebuild, curve, said):
    result = rebuild(curve)
    assert deaths(result) == pytest.approx(DEATHS, abs=0.021)
    assert said in " ".join(result.changes)


def test_no_time_is_zero(rebuild):
    result = rebuild(CURVE.replace("0,1\n1,0.9", "-0.1,0.9"))
    assert deaths(result) == [0.05, 2, 5, 5, 7]
    assert "Moved the drop to 90.0%" in " ".join(result.changes)


@pytest.mark.parametrize(
    ("risk", "options"),
    [
        ("0 10\n4 7\n8 3\n", {}),
        (
            "Interval\ttime\tlower\tupper\tnrisk \t\n"
            "1\t0\t1\t3\t10\n2\t4\t4\t5\t7\n3\t8\t6\t6\t3\n",
            {},
        ),
        ("Months,0,4,8\nNo. at risk,10 (0),7 (1),3 (2)\n", {}),
        ("0,4,8\n10,7,3\n", {}),
        ("Time,0,4,8\nOld,12,9,1\nNew,10,7,3\n", {"arm": "new"}),
        ("time,old,new\n0,12,10\n4,9,7\n8,5,3\n12,1,\n", {"n": 10}),
        ("time,other,curve\n0,12,10\n4,9,7\n8,5,3\n", {}),
        ("arm,time,n.risk\na,0,12\na,4,2\nb,0,10\nb,4,7\nb,8,3\n", {"arm": "b"}),
        ("time,at_risk\n8,3\n4,7\n", {"n": 10}),
        (RISK + "12,0\n16,0\n", {}),
        (RISK + "12,2\n16,1\n", {}),
    ],
)
def test_risk_tables_as_people_type_them(rebuild, risk, options):
    result = rebuild(risk=risk, **options)
    assert (deaths(result), len(result.time), result.time.max()) == (DEATHS, 10, 10)
    assert result.at_risk["rebuilt"].tolist()[:3] == [10, 7, 3]


@pytest.mark.parametrize("mark", ",.")
def test_thousands_in_a_count(rebuild, mark):
    assert len(rebuild(risk=f"time;n\n0;1{mark}000\n4;700\n8;300\n").time) == 1000


@pytest.mark.parametrize("total", [None, 520])
def test_a_flat_tail_gets_no_deaths(total):
    tail = 0.5 + np.random.default_rng(1).normal(0, 0.002, 80)
    time = np.append(np.linspace(0, 10, 101), np.linspace(10.5, 50, 80))
    curve = pd.DataFrame({"time": time, "survival": np.append(np.linspace(1, 0.5, 101), tail)})
    risk = pd.DataFrame({"time": [0, 20, 40, 60], "at_risk": [1000, 450, 200, 0]})
    result = reconstruct(curve, risk, total_events=total)
    assert max(deaths(result)) <= 10


def test_it_always_ends_with_every_patient_even_on_nonsense():
    random = np.random.default_rng(2)
    for _ in range(150):
        size, n = random.integers(2, 12), int(random.choice([1, 2, 9, 300]))
        survival = np.append(1, np.sort(random.choice([0, 0.2, 0.5, 0.51, 0.9, 1], size))[::-1])
        time = np.append(0, np.sort(random.integers(1, 12, size)))
        counts = np.append(n, np.sort(random.integers(0, n + 1, 3))[::-1])
        result = reconstruct(
            pd.DataFrame({"time": time, "survival": survival}),
            pd.DataFrame({"time": [0, 1, 5, 10], "at_risk": counts}),
            total_events=random.choice([None, 0, n // 2, n]),
        )
        assert len(result.time) == n
        assert result.time.min() > 0 and result.time.max() <= time.max()
        assert set(deaths(result)) <= set(time[1:][np.diff(survival) < 0])
        assert all(map(str, result.warnings))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"total_events": 9}, "events, not 9"),
        ({"risk": "time,n\n0,100\n4,99\n8,98\n"}, "are at risk at 8, not 98"),
        ({"risk": "time,n\n0,10\n0.33,7\n0.67,3\n"}, "the risk table ends at 0.67"),
        ({"risk": RISK + "12,2\n"}, "Digitise it to its end"),
        ({"risk": "time,n\n0,1000\n4,700\n"}, "foot of every step"),
    ],
)
def test_disagreement_is_a_warning(rebuild, keys, words):
    assert words in " ".join(map(str, rebuild(**keys).warnings))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"risk": None}, "--at-risk.*--n"),
        ({"n": 11}, "10 are at risk at time 0, but n is 11"),
        ({"n": 0}, "not a whole number from 1"),
        ({"total_events": 11}, "not a whole number from 0 to 10"),
        ({"risk": RISK + "9,4\n"}, "line 5: .*rises"),
        ({"risk": RISK + "8,2\n"}, "line 5: .*repeated"),
        ({"risk": RISK + "9,1.5\n"}, "whole number"),
        ({"risk": "time,n\n4,7\n8,3\n"}, "does not start at time 0"),
        ({"risk": "time,n\n0,10\n120,7\n240,3\n"}, "same time unit"),
        ({"risk": "time,a,b\n0,10,10\n4,7,6\n"}, r"several arms \(a, b\).*--arm"),
        ({"curve": "time,survival\n0,1\n"}, "at least two points"),
        ({"curve": points(lambda i, t, s: f"{t},{1 - s}")}, "rises from 0% to 57%"),
        ({"curve": points(lambda i, t, s: f"{s},{t}")}, "--time and --survival"),
        ({"curve": "0,0,1,0\n1,5,0,9\n2,5,0,8\n"}, "unclear which columns"),
        ({"curve": points(lambda i, t, s: f"{t},{s},{s}", "time,a,b\n")}, "unclear which columns"),
        ({"curve": CURVE + points(lambda i, t, s: f"{t},{s}")}, "line 8: .*second curve"),
        ({"curve": CURVE + "11,0.7\n12,0.7\n"}, "rises by 27"),
        ({"curve": CURVE + "11,40\n"}, "line 8: .*not between 0 and 100%"),
    ],
)
def test_refusals(rebuild, keys, words):
    with pytest.raises(InputError, match=words):
        rebuild(**keys)


def test_the_command_feeds_fit_survival_and_validate(cli, write, tmp_path):
    curve, risk = write("&lt;$x$.csv", CURVE.replace("0,1\n", "-0.1,0.99\n")), write("r.csv", RISK)
    done = cli("reconstruct", curve, "--at-risk", risk, "--total-events", 5, "--out", tmp_path)
    assert done.status == 0
    assert "10 patients with 5 events" in done.out and "Moved times below 0" in done.out
    patients = pd.read_csv(tmp_path / "patients.csv")
    assert (list(patients), patients["event"].sum()) == (["time", "event"], 5)
    assert json.loads((tmp_path / "reconstruction.json").read_text())["median"] == 7
    assert "&amp;lt;$x$" in (tmp_path / "report.html").read_text()
    options = ["--time", "time", "--event", "event", "--family", "exponential", "--no-report"]
    assert (
        cli("fit", "survival", tmp_path / "patients.csv", *options, "--out", tmp_path).status == 0
    )
    likelihood = pd.read_csv(tmp_path / "fits.csv")["log_likelihood"][0]
    assert likelihood == pytest.approx(5 * np.log(5 / patients["time"].sum()) - 5)
    cohort = ["--observed", tmp_path / "patients.csv", "--strategy", "standard", "--times", "2,5"]
    quick = ["--patients", 50, "--jobs", 1, "--no-report", "--out", tmp_path]
    assert cli("validate", SCENARIOS / "illness_death.yaml", *cohort, *quick).status == 0
    observed = pd.read_csv(tmp_path / "validation.csv")["observed"]
    assert observed.tolist() == pytest.approx([0.8, 0.5714], abs=1e-4)
    assert cli("reconstruct", curve, "--out", tmp_path).status == 2


def test_plots_show_the_input_and_the_residuals(rebuild):
    result = rebuild()
    assert result.plot_curve().lines[0].get_ydata().tolist() == [s for _, s in POINTS]
    assert result.plot_residuals().lines[1].get_ydata() == pytest.approx(np.zeros(6), abs=0.01)


def implied_hazard_ratio(folder, control):
    """The root of Cox's score on the raw points and risk table, with no patients rebuilt."""
    risk, grid, arms = pd.read_csv(folder / "at_risk.csv"), np.arange(0, 70, 0.05), []
    for file, arm in ((control, "radio"), ("radioplus.csv", "radioplus")):
        points = pd.read_csv(folder / file).to_numpy()
        time, percent = points[np.argsort(points[:, 0], kind="stable")].T
        curve = np.minimum.accumulate(np.append(1, percent / 100))
        curve = curve[np.searchsorted(time.clip(1e-6), grid, "right")]
        followed = np.minimum.accumulate(risk[arm] / np.interp(risk["time"], grid, curve))
        followed = np.interp(grid, [*risk["time"], time[-1]], [*followed, 0])
        arms.append(((followed * curve)[:-1] + 1e-12, -np.diff(curve) * followed[:-1]))
    (n0, d0), (n1, d1) = arms
    return optimize.brentq(lambda r: np.sum(d1 - (d0 + d1) * r * n1 / (n0 + r * n1)), 0.2, 2)


@needs_shared
@pytest.mark.parametrize("file", ["radio.csv", "radioscanit.txt", "radiodigit.csv"])
def test_bonner(file):
    from statsmodels.duration.hazard_regression import PHReg

    folder = SHARED / "outside" / "digitised" / "bonner2006"
    alone = reconstruct(folder / file, folder / "at_risk.csv", arm="radio")
    added = reconstruct(folder / "radioplus.csv", folder / "at_risk.csv")
    assert (alone.median, added.median) == pytest.approx((14.9, 24.4), abs=0.5)
    both = pd.concat([alone.patients.assign(arm=0), added.patients.assign(arm=1)])
    cox = PHReg(both["time"], both[["arm"]], both["event"], ties="efron").fit()
    # The trial reported 0.68. The clicked points themselves give more.
    implied = implied_hazard_ratio(folder, "radio.csv" if file.endswith(".txt") else file)
    assert implied == pytest.approx(0.717, abs=0.002)
    assert np.exp(cox.params[0]) == pytest.approx(implied, abs=0.01)
    assert alone.warnings + added.warnings == ()


@needs_shared
def test_the_two_files_of_survhe():
    folder = SHARED / "outside" / "digitised" / "survhe"
    result = reconstruct(folder / "survival.txt", folder / "nrisk.txt")
    assert result.at_risk["rebuilt"].tolist() == [61, 55, 49, 31, 13]
    assert result.curve["residual"].abs().max() < 0.015
