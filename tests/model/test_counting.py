"""Rules for counting cycles, and schedules that come from a file."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from support import DEAD, after, exponential, mortal, one_process, simulate

import microsim
from microsim import InputError

RULES = [
    *({"counting": rule} for rule in ("start", "end", "half", "all", "simpson")),
    {"weights": {"first": 0, "repeat": ["2/3", "4/3"], "last": 1}},
]


def cycles(rule, horizon, length=0.5):
    cycle = {"length": length} | rule
    return mortal(exponential(0.3), cycle=cycle, horizon=horizon, discount={"effects": 0.05})


def present_values(count):
    times = np.arange(count + 1) / 2
    return np.exp(-0.3 * times) / 1.05**times


@pytest.mark.parametrize(
    ("rule", "weights"),
    [
        ({"counting": "all"}, [1, 1, 1, 1]),
        ({"counting": "simpson"}, [1 / 2, 1 / 2]),
        ({"counting": "simpson"}, np.array([3, 9, 9, 3]) / 8),
        ({"counting": "simpson"}, [1 / 3, 4 / 3, 1 / 3 + 3 / 8, 9 / 8, 9 / 8, 3 / 8]),
        ({"weights": [0.25, 2, "1/3"]}, [0.25, 2, 1 / 3]),
        ({"weights": {"first": 5, "repeat": [1, 2], "last": 7}}, [5, 1, 2, 1, 7]),
    ],
)
def test_each_boundary_has_its_weight_and_its_own_discount(rule, weights):
    count = len(weights) - 1
    model = cycles(rule, count / 2)
    expected = (np.array(weights) * present_values(count)).sum() / 2
    assert simulate(model, engine="cohort").summary["qalys"][0] == pytest.approx(expected)
    patients = simulate(model, 5000).summary.iloc[0]
    assert abs(patients["qalys"] - expected) < 4 * patients["qalys_se"]


def test_simpsons_rule_is_scipys():
    found = simulate(cycles({"counting": "simpson"}, 6), engine="cohort").summary["qalys"][0]
    assert found == pytest.approx(integrate.simpson(present_values(12), dx=0.5))


def test_verification_knows_that_every_boundary_counts():
    checks = microsim.verify(cycles({"counting": "all"}, 2), patients=20, jobs=1).checks
    assert checks.set_index("check").loc["no_mortality", "result"] == "pass"


@pytest.mark.parametrize("engine", ["vector", "cohort"])
@pytest.mark.parametrize("entry", [0, 1, 2])
@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.get("counting", "weights"))
def test_a_cost_for_two_cycles_is_paid_for_two_under_every_rule(rule, entry, engine):
    states = {
        "before": {"transitions": [after(entry / 4, "on")]},
        "on": {"costs": {"drug": {"clock": "cycles", "steps": {0: 4000, 2: 40, 3: 0}}}},
        "dead": DEAD,
    }
    start = "before" if entry else "on"
    model = one_process(states, start, cycle={"length": 0.25} | rule, horizon=2)
    assert simulate(model, 2, engine).summary["cost"][0] == pytest.approx(2 * 1000 + 10)
    assert not any("counting" in warning.cause for warning in model.warnings)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"weights": [1, 1]}, "2 weights for 4 cycles"),
        ({"weights": [1, 1, 1, 1, -1]}, "the value is -1"),
        ({"weights": [1] * 5, "counting": "end"}, "take the place of `counting`"),
    ],
)
def test_faulty_weights_are_refused(rule, message):
    with pytest.raises(InputError, match=message):
        cycles(rule, 2)


def test_only_a_cycle_model_counts_cycles():
    with pytest.raises(InputError, match="in a cycle model can count cycles"):
        mortal(exponential(1), {"utility": {"clock": "cycles", "steps": {0: 1}}})


@pytest.mark.parametrize("clock", ["age", "before_death"])
def test_a_file_gives_the_same_patients_as_its_rows_written_out(tmp_path, clock):
    first, second = (50, 65) if clock == "age" else (0, 3)
    (tmp_path / "u.csv").write_text(f"note,Age,Utility\nx,{first},0.9\ny,{second},0.7\n")
    (tmp_path / "h.csv").write_text("time;rate\n0;0,05\n2;0,2\n")
    utility = {"file": str(tmp_path / "u.csv"), "key": "age", "value": "utility"}
    models = [
        mortal({"family": "piecewise"} | hazard, {"utility": {"clock": clock} | steps}, **keys)
        for keys in [{"population": {"age": 60}}]
        for hazard, steps in (
            ({"file": str(tmp_path / "h.csv")}, utility),
            ({"times": [0, 2], "rates": [0.05, 0.2]}, {"steps": {0: 0.9, second: 0.7}}),
        )
    ]
    pd.testing.assert_frame_equal(*(simulate(model, 200).patients for model in models))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,u\n50,1\n70,1\n60,1\n", r"line 4: .*the times do not rise"),
        ("age,u,v\n50,1,1\n", "unclear which column holds the values"),
        ("age,u\n61,1\n", "Make it an age from 61"),
    ],
)
def test_a_faulty_file_of_steps_is_refused(tmp_path, text, message):
    (tmp_path / "u.csv").write_text(text)
    state = {"utility": {"clock": "age", "file": str(tmp_path / "u.csv")}}
    with pytest.raises(InputError, match=message):
        simulate(mortal(exponential(1), state, population={"age": 60}), 1)


@pytest.mark.parametrize("text", ["rate,time\n0,0\n0.5,2\n", "time,rate,\n0,0,\n2,0.5,\n"])
def test_rates_are_read_before_their_times_or_with_a_separator_at_each_end(write, text):
    stated = ({"file": str(write("h.csv", text))}, {"times": [0, 2], "rates": [0, 0.5]})
    models = (mortal({"family": "piecewise"} | keys) for keys in stated)
    pd.testing.assert_frame_equal(*(simulate(model, 200).patients for model in models))


def test_steps_headed_with_another_unit_are_warned_of(write):
    hazard = {"family": "piecewise", "file": str(write("h.csv", "month,rate\n0,0.1\n6,0.2\n"))}
    assert "'month' is read as years" in str(*mortal(hazard).warnings)
    assert not mortal(hazard | {"time_unit": "months"}).warnings
