"""Posteriors of whole tables and whole survival curves, alone and aligned with others."""

import numpy as np
import pandas as pd
import pytest
from support import (
    assert_same_tables,
    assert_within_error,
    exponential,
    mortal,
    on_each_engine,
    simulate,
)

import microsim

RATES = np.random.default_rng(1).permutation(np.linspace(0.1, 0.5, 200))
TIMES = np.arange(0.0, 11)


def long(column, values, times=TIMES):
    index = pd.MultiIndex.from_product([range(1, len(values) + 1), times], names=["draw", "time"])
    return (
        pd.DataFrame({column: np.ravel(values)}, index).reset_index().sample(frac=1, random_state=1)
    )


def years(rate):
    return -np.expm1(-10 * rate) / rate


def with_curves(frame=None, **keys):
    frame = long("survival", np.exp(-np.outer(RATES, TIMES))) if frame is None else frame
    rates = pd.DataFrame({"draw": range(1, 201), "rate": RATES})[::-1]
    joint = {"own": {"file": rates, "draw": "draw", "parameters": ["rate"]}}
    return mortal({"file": frame, "draw": "draw"}, {"costs": {"c": "rate"}}, joint=joint, **keys)


def test_the_base_case_is_the_mean_survival():
    results = on_each_engine(with_curves(), 4000)
    assert_same_tables(results, ["summary"])
    mean = np.exp(-np.outer(RATES, TIMES)).mean(axis=0)
    exact = np.sum(np.diff(mean) / np.diff(np.log(mean)))
    row = simulate(with_curves()).summary.iloc[0]
    assert_within_error(row["life_years"], exact, row["life_years_se"])


@pytest.mark.parametrize("engine", ["vector", "compiled"])
def test_a_curve_takes_the_same_draw_as_a_joint_of_its_run(engine):
    result = microsim.psa(with_curves(), draws=40, patients=2048, engine=engine, sampling="sobol")
    rates = result.parameter_draws["rate"]
    assert rates.nunique() > 25
    assert result.draws["life_years"].to_numpy() == pytest.approx(years(rates), rel=0.005)


def test_a_table_of_hazard_ratios_is_drawn_whole():
    early, late = RATES * 2, RATES * 4
    ratios = long("ratio", np.c_[early, late], [0, 2])
    tables = {"ratio": {"file": ratios, "key": "time", "value": "ratio", "draw": "draw"}}
    model = mortal(exponential(0.2), None, {"hazard_ratio": "ratio(time)"}, tables=tables)

    def exact(first, second):
        return -np.expm1(-2 * first) / first - np.exp(-2 * first) * np.expm1(-8 * second) / second

    row = simulate(model).summary.iloc[0]
    expected = exact(0.2 * early.mean(), 0.2 * late.mean())
    assert_within_error(row["life_years"], expected, row["life_years_se"])
    result = microsim.psa(model, draws=40, patients=2048, sampling="sobol", jobs=1)
    chosen = np.sort(RATES)[result.parameter_draws.iloc[:, -1].astype(int) - 1]
    expected = exact(0.4 * chosen, 0.8 * chosen)
    assert result.draws["life_years"].to_numpy() == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: frame.iloc[1:], "each with the same values of time"),
        (lambda frame: pd.concat([frame, frame]), "one draw has this twice"),
        (lambda frame: frame.assign(survival=1 - frame["survival"]), "survival rises"),
        (lambda frame: frame.assign(survival=100 * frame["survival"]), "85% is 0.85"),
        (lambda frame: frame[frame["draw"] > 1], "do not have the same draws"),
        (lambda frame: frame[frame["time"] < 6], "ends at"),
    ],
)
def test_a_faulty_sample_of_curves_is_refused(spoil, message):
    with pytest.raises(microsim.InputError, match=message):
        with_curves(spoil(long("survival", np.exp(-np.outer(RATES, TIMES)))))


def test_the_other_analyses_take_a_sample_of_curves(tmp_path):
    model = with_curves(strategies={"a": {}, "b": {"set": {"rate": 9}}}, threshold=100)
    size = {"patients": 200, "jobs": 1}
    tornado = microsim.sensitivity(model, replications=2, **size).one_way
    assert tornado["parameter"].str.contains("rank of draw").any()
    microsim.psa(model, draws=50, **size).save(tmp_path / "psa")
    saved = microsim.load(model.save(tmp_path / "model"))
    assert_same_tables([simulate(model, 200), simulate(saved, 200)], ["summary"])


def test_chains_are_matched_by_their_number_and_not_by_their_order():
    rows = pd.DataFrame({"chain": np.repeat([1, 2], 100), "iteration": [*range(100)] * 2})
    files = {"a": rows.assign(a=RATES), "b": rows.assign(b=-RATES)[::-1]}
    joint = {n: {"file": own, "draw": "iteration", "parameters": [n]} for n, own in files.items()}
    model = mortal(exponential("1 + a + b"), joint=joint)
    draws = microsim.psa(model, 20, patients=2, jobs=1).parameter_draws
    assert list(draws["a"]) == list(-draws["b"])


def test_a_table_by_month_that_is_read_in_years_is_warned_of():
    tables = {"hr": {"file": pd.DataFrame({"month": [0, 24], "hr": [0.5, 1]}), "key": "month"}}
    for ratio, codes in (("hr(time)", ["key-in-other-unit"]), ("hr(12 * time)", [])):
        model = mortal(exponential(0.2), None, {"hazard_ratio": ratio}, tables=tables)
        assert [warning.code for warning in model.warnings] == codes
