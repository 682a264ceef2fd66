"""What is valid as written but was meant otherwise, and the value that each remedy gives."""

import numpy as np
import pytest
from support import DEAD, assert_within_error, exponential, mortal, one_process, simulate

import microsim

RISK = {"distribution": "uniform", "min": 0.1, "max": 0.3}
AT_SEVENTY = {"population": {"age": 70}}


def five_years(state, **keys):
    return mortal({"family": "fixed", "time": 5}, state, **keys)


def codes(model):
    return [warning.code for warning in model.warnings]


def mean(model, measure):
    return simulate(model, 10).summary[measure].tolist()


def assert_life_years(model, expected):
    assert not model.warnings
    row = simulate(model, 20_000).summary.iloc[0]
    assert_within_error(row["life_years"], expected, row["life_years_se"])


@pytest.fixture
def rates(write):
    return str(write("rates.csv", "age,rate\n0,0.001\n60,0.05\n70,0.1\n"))


def test_hazards_by_age_on_the_states_clock(rates):
    hazard = {"family": "piecewise", "file": rates}
    (warning,) = mortal(hazard, **AT_SEVENTY).warnings
    assert warning.code == "ages-on-other-clock" and "`clock: age`" in warning.remedy
    assert_life_years(mortal(hazard, None, {"clock": "age"}, **AT_SEVENTY), 10 * (1 - np.exp(-1)))
    assert not mortal(hazard, None, {"clock": "state"}, **AT_SEVENTY).warnings


def test_a_floor_by_age_on_the_states_clock(rates, write):
    def floored(floor):
        return mortal(exponential(1e-4), None, {"at_least": floor}, **AT_SEVENTY)

    (warning,) = floored({"family": "piecewise", "file": rates}).warnings
    assert "`family: life_table`, with columns age and mx" in warning.remedy
    table = write("life.csv", "age,mx\n" + "".join(f"{age},0.1\n" for age in range(60, 101)))
    assert_life_years(floored({"family": "life_table", "file": str(table)}), 10 * (1 - np.exp(-1)))


def test_probabilities_by_age_on_the_states_clock(rates):
    def model(**clock):
        dying = {"to": "dead", "probability": {"file": rates} | clock}
        cycle = {"length": 1, "counting": "start"}
        return one_process({"a": {"transitions": [dying]}, "dead": DEAD}, cycle=cycle, **AT_SEVENTY)

    assert codes(model()) == ["ages-on-other-clock"]
    assert_life_years(model(clock="age"), (1 - 0.9**10) / 0.1)


def test_utilities_by_age_on_the_states_clock(write):
    norms = {"file": str(write("norms.csv", "age,utility\n0,0.9\n65,0.5\n"))}
    assert codes(five_years({"utility": norms}, **AT_SEVENTY)) == ["ages-on-other-clock"]
    mended = five_years({"utility": norms | {"clock": "age"}}, **AT_SEVENTY)
    assert not mended.warnings and mean(mended, "qalys") == pytest.approx([2.5])


@pytest.mark.parametrize("utility", [0.8, 0.95])
def test_a_negative_disutility(utility):
    slip = microsim.check(five_years({"utility": utility, "disutility": -0.1}))
    assert codes(slip) == ["negative-disutility"]
    mended = five_years({"utility": utility, "disutility": 0.1})
    assert mean(mended, "qalys") == pytest.approx([5 * (utility - 0.1)])


@pytest.mark.parametrize(
    "cost", ["price * (100% + 0.2)", "price * 80% + 50", "price * 80 % - 50", "5% * price", "3%"]
)
def test_a_percentage_is_refused(cost):
    with pytest.raises(microsim.InputError, match="Write a percentage as a proportion"):
        five_years({"costs": {"drug": cost}}, parameters={"price": 1000})


@pytest.mark.parametrize(("cost", "value"), [("price % 7", 6), ("80 % 50", 30), ("c2 % -3", -1)])
def test_a_remainder_is_still_a_remainder(cost, value):
    model = five_years({"costs": {"drug": cost}}, parameters={"price": 1000, "c2": 5})
    assert mean(model, "cost") == pytest.approx([5 * value])


@pytest.mark.parametrize(
    "when",
    ["q", 0.1, "q and time > 1", "q * (time > 1)", "q if ill else 0", "1 - exp(-q * time)", "risk"],
)
def test_a_probability_as_a_condition(when):
    keys = {"parameters": {"q": 0.1}, "population": {"ill": 1, "risk": RISK}}
    event = {"every": 1, "when": when, "costs": {"c": "1000 * q * ill"}}
    assert codes(five_years({"events": {"ae": event}}, **keys)) == ["probability-as-condition"]


def test_a_probability_as_a_transitions_condition():
    states = {"a": {"transitions": [{"to": "dead", "when": "q"}]}, "dead": DEAD}
    assert "probability-as-condition" in codes(one_process(states, parameters={"q": 0.1}))


@pytest.mark.parametrize("when", ["q > 0.05", "time > q", "on", "on and time * q < 1"])
def test_a_true_condition_gets_no_warning(when):
    event = {"every": 1, "when": when, "costs": {"c": "q * on"}}
    assert not five_years({"events": {"ae": event}}, parameters={"q": 0.1, "on": 1}).warnings


def test_each_remedy_for_a_chance_gives_the_expected_cost():
    def cost(event, **keys):
        model = five_years({"events": {"ae": {"every": 1} | event}}, parameters={"q": 0.1}, **keys)
        assert not model.warnings
        return simulate(model, 20_000).summary.iloc[0]

    assert cost({"costs": {"c": "100 * q"}})["cost"] == pytest.approx(40)
    tossed = {"every": 1, "set": {"hit": "bernoulli(q)"}}
    charged = {"every": 1, "first": 1.5, "when": "hit", "costs": {"c": 100}}
    model = five_years(
        {"events": {"toss": tossed, "ae": charged}}, parameters={"q": 0.1}, trackers={"hit": 0}
    )
    row = simulate(model, 20_000).summary.iloc[0]
    assert not model.warnings
    assert_within_error(row["cost"], 40, row["cost_se"])


def test_a_tables_keys_in_the_wrong_order(write):
    file = write("u.csv", "age,bmi,u\n0,0,0.9\n0,30,0.8\n65,0,0.6\n65,30,0.5\n")
    keys = {
        "population": {"age": 70, "bmi": 25},
        "tables": {"u": {"file": str(file), "key": ["age", "bmi"]}},
    }
    (warning,) = five_years({"utility": "u(bmi, current_age)"}, **keys).warnings
    assert warning.code == "swapped-keys" and warning.remedy.endswith("age, bmi.")
    mended = five_years({"utility": "u(current_age, bmi)"}, **keys)
    assert not mended.warnings and mean(mended, "qalys") == pytest.approx([3])


def test_a_misspelt_column_of_a_family(write):
    def model(column):
        file = write("drugs.csv", f"drug,{column}\nA,1000\nB,2000\n")
        return five_years(
            {"utility": "u(drug)", "costs": {"drug": "price"}},
            tables={"drugs": {"file": str(file)}, "u": {"rows": {"A": 0.7, "B": 0.8}}},
            parameters={"drug": "A", "price": 0},
            strategies={"s": {"rows": "drugs"}},
        )

    (warning,) = model("Price").warnings
    assert warning.code == "unread-family-column" and "'price'" in warning.remedy
    assert not model("price").warnings
    assert mean(model("price"), "cost") == pytest.approx([5000, 10000])
