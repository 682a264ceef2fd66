"""An appraisal's tables, against closed forms for constant hazards."""

import numpy as np
import pytest
from support import DEAD, assert_share, assert_within_error, build, exponential, simulate

import microsim

APPRAISAL = {
    "follow_up": 2,
    "mortality": exponential(0.02),
    "utility": 0.9,
    "severity": [{"weight": 1.2, "absolute": 4}, {"weight": 1.7, "proportional": 0.95}],
}
DYING = {"hazard": exponential(0.4), "hazard_ratio": "hr"}
ALIVE = {"utility": 0.5, "costs": {"drug": "1000 / hr"}}
PROCESSES = {
    "partitioned": {"partitioned": {"ill": DYING}, "states": {"ill": ALIVE, "dead": DEAD}},
    "transitions": {
        "start": "ill",
        "states": {"ill": ALIVE | {"transitions": [DYING | {"to": "dead"}]}, "dead": DEAD},
    },
}


def appraised(structure, **keys):
    strategies = {"usual": {}, "new": {"set": {"hr": 0.5}, "label": "The new drug"}}
    parts = {"parameters": {"hr": 1}, "strategies": strategies, "appraisal": APPRAISAL}
    return build(processes={"p": PROCESSES[structure]}, **parts | keys)


def years(rate, until):
    return -np.expm1(-rate * until) / rate


@pytest.mark.parametrize("structure", PROCESSES)
def test_hazards_gains_and_shortfall(structure):
    discount = {"effects": 0.03, "method": "continuous"}
    results = simulate(appraised(structure, discount=discount), 30_000)
    new = results.hazards.query("strategy == 'new' and end <= 3")
    tolerance = 1e-9 if structure == "partitioned" else 0.1
    for column, expected in {"hazard": 0.2, "hazard_ratio": 0.5, "general": 0.02}.items():
        assert list(new[column]) == pytest.approx([expected] * len(new), rel=tolerance)

    gains = results.gains.set_index("measure")
    for part, end in (("observed", 2), ("total", 10)):
        expected = [years(0.2, end) - years(0.4, end), (years(0.23, end) - years(0.43, end)) / 2]
        assert_within_error(gains[part], expected, gains[f"{part}_se"])

    usual, general = results.shortfall.iloc[0], 0.9 * years(0.05, 10)
    error = np.hypot(usual["qalys_se"], usual["general_qalys_se"])
    assert_within_error(usual["absolute"], general - years(0.43, 10) / 2, error)
    assert usual["proportional"] == pytest.approx(1 - years(0.43, 10) / 2 / general, abs=0.005)
    assert_share(usual["general_alive"], np.exp(-0.2), 30_000)
    assert list(results.shortfall["weight"]) == [1.2, 1.2]


def test_the_report_gives_the_weighted_icer_and_the_curves_as_inputs(tmp_path, monkeypatch):
    monkeypatch.setattr("microsim.report.page.save_figure", lambda figure, stem: b"")
    results = simulate(appraised("partitioned"), 500)
    results.save(tmp_path)
    icer = results.comparisons["icer"].item() / 1.2
    assert f"The new drug costs {icer:,.0f} per QALY" in (tmp_path / "report.html").read_text(
        "utf-8"
    )
    assert "% of the general population outlive" in (tmp_path / "report.html").read_text("utf-8")
    assert "new" in (tmp_path / "gains.csv").read_text("utf-8").split("\n")[1].split(",")
    assert "ill: curve" in set(results.inputs["input"])


def test_a_cohort_in_cycles_is_split_exactly():
    model = appraised("transitions", cycle={"length": 1, "counting": "start"})
    gains = simulate(model, engine="cohort").gains
    assert gains["observed"][0] == pytest.approx(np.exp(-0.2) - np.exp(-0.4))


def test_where_curves_cross_and_floors_bind():
    falling = {"family": "weibull", "shape": 0.5, "scale": 1}  # Its hazard is 0.25 at time 4.
    floored = {"hazard": falling, "at_least": exponential(0.25)}
    curves = {"free": {"hazard": falling}, "ill": {"hazard": exponential(0.5)}}
    second = {"on": {"transitions": [floored | {"to": "off"}]}, "off": {}}
    processes = {
        "p": {"partitioned": curves, "states": {"free": {}, "ill": {}, "dead": DEAD}},
        "q": {"start": "on", "states": second},
        "r": {"partitioned": {"on": floored}, "states": {"on": {}, "off": {}}},
    }
    limits = simulate(build(processes=processes), 10).curve_limits.set_index("process").sort_index()
    assert list(limits["limit"]) == ["capped", "floor", "floor"]
    assert list(limits["start"]) == pytest.approx([4, 4, 4], abs=0.1)
    assert_share(limits["patients"], [np.exp(-2) - np.exp(-5), np.exp(-4), np.exp(-2)], 2000)


def test_a_curve_that_is_capped_twice_has_two_periods():
    """Its cumulative hazard is below 0.2 t until 1.25, and again from 6."""
    crossing = {"family": "piecewise", "times": [0, 1, 2], "rates": [0, 1, 0.05]}
    curves = {"free": {"hazard": crossing}, "ill": {"hazard": exponential(0.2)}}
    process = {"partitioned": curves, "states": {"free": {}, "ill": {}, "dead": DEAD}}
    limits = simulate(build(processes={"p": process}), 10).curve_limits
    assert limits[["start", "end"]].to_numpy().ravel() == pytest.approx([0, 1.25, 6, 10], abs=0.1)


@pytest.mark.parametrize(
    ("appraisal", "message"),
    [
        ({"utility": 0.9}, "needs the general mortality"),
        ({"severity": [{"weight": 2, "absolute": 1}]}, "need the QALY shortfall"),
        (APPRAISAL | {"utility": 'p == "ill"'}, "has no states or trackers"),
        (APPRAISAL | {"severity": [{"weight": 2}]}, "has no shortfall"),
    ],
)
def test_a_faulty_appraisal_is_refused_before_the_run(appraisal, message):
    with pytest.raises(microsim.InputError, match=message):
        appraised("partitioned", appraisal=appraisal)


@pytest.mark.parametrize("counting", ["start", "end", "half"])
def test_the_general_population_in_cycles_has_no_shortfall(counting):
    alive = {"utility": 0.9, "transitions": [{"to": "dead", "hazard": exponential(0.1)}]}
    model = build(
        processes={"p": {"start": "alive", "states": {"alive": alive, "dead": DEAD}}},
        cycle={"length": 1, "counting": counting},
        discount={"costs": 0.035, "effects": 0.035},
        appraisal={"mortality": exponential(0.1), "utility": 0.9},
    )
    assert microsim.run(model, engine="cohort").shortfall["absolute"].item() == pytest.approx(0)
