import numpy as np
import pytest
from scipy import stats
from support import DEAD, after, assert_share, exponential, mortal, one_process, simulate

from microsim.analyses.validation.findings import findings

N = 100_000


def validated(cohort, **keys):
    return simulate(
        mortal(exponential(0.2), validation={"c": {"kind": "external"} | cohort}, **keys), N
    ).validation


def test_published_figures_at_times_off_the_grid_and_in_another_unit():
    cohort = {"n": 50, "time_unit": "days", "survival": {400: 0.8, 1000: 0.3, 1500: 0.24}}
    results = simulate(mortal(exponential(0.2), validation={"c": {"kind": "external"} | cohort}), N)
    table = results.validation
    assert_share(table["predicted"], np.exp(-0.2 * np.array([400, 1000, 1500]) / 365.25), N)
    exact = stats.binomtest(40, 50).proportion_ci()
    assert table.loc[0, ["observed_lower", "observed_upper"]].tolist() == pytest.approx(list(exact))
    assert table["verdict"].tolist() == ["within", "too_high", "too_high"]
    (sentence,) = findings(table, results.validation_summary, "years")
    assert "misses the external cohort 'c' at 2 of 3 times" in sentence

    cohorts = np.random.default_rng(1).binomial(50, table["predicted"][0], 100_000) / 50
    assert (
        table.loc[0, ["range_lower", "range_upper"]].tolist()
        == np.quantile(cohorts, [0.025, 0.975]).tolist()
    )


def test_patient_rows_give_the_kaplan_meier_curve(write):
    rng = np.random.default_rng(2)
    death, censoring = rng.exponential(60, 300).round(), rng.uniform(0, 90, 300).round()
    time, event = np.minimum(death, censoring), death <= censoring
    rows = [f"{t},{'dead' if e else 'alive'}" for t, e in zip(time, event, strict=True)]
    file = str(write("trial.csv", "\n".join(["Months,Status", *rows])))
    table = validated(
        {
            "file": file,
            "time": "months",
            "event": "status",
            "event_value": "dead",
            "time_unit": "months",
        }
    )
    assert table["time"].tolist() == [1, 2, 3, 4, 5, 6, 7]

    curve = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf
    interval = curve.confidence_interval(method="log-log")
    for column, reference in (
        ("observed", curve),
        ("observed_lower", interval.low),
        ("observed_upper", interval.high),
    ):
        np.testing.assert_allclose(table[column], reference.evaluate(table["time"] * 12))
    assert table["at_risk"].tolist() == [(time >= 12 * year).sum() for year in range(1, 8)]


def test_an_endpoint_other_than_death():
    well = {
        "transitions": [
            {"to": "ill", "hazard": exponential(0.3)},
            {"to": "dead", "hazard": exponential(0.1)},
        ]
    }
    states = {"well": well, "ill": {"transitions": [after(0.1, "well")]}, "dead": DEAD}
    cohort = {"kind": "internal", "n": 10, "survival": {2: 0.5}, "until": {"p": ["ill"]}}
    table = simulate(one_process(states, validation={"c": cohort}), N).validation
    assert_share(table["predicted"], np.exp(-0.8), N)
