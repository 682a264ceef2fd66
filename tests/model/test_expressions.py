import math

import pytest
from support import one_process, simulate

import microsim


def value_of(expression, engine="simpy", **keys):
    states = {"a": {"on_entry": {"costs": {"c": expression}}}, "b": {}}
    keys = {
        "parameters": {"two": 2, "lambda": 0.5},
        "population": {"x": 3},
        "trackers": {"zero": 0},
    } | keys
    return simulate(one_process(states, **keys), 2, engine).summary["cost"].tolist()


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled"])
@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-two ** 2 + x * 4 / 8", -2.5),
        ("exp(log(x)) + sqrt(16) + abs(-x) + floor(2.9) + 7 // x + 7 % x", 15),
        ("min(x, 9, two) + max(x, 1)", 5),
        ("(x > 1) + (x > 2) + (1 < x < 3)", 2),
        ("(x and two) + (zero or x) + (not x)", 2),
        ("1 / zero if zero else 4", 4),
        ("zero > 0 and 0 / zero > 1", 0),
        ('(p == "a") + 2 * (p != "a") + 4 * (p in ("a", "b")) + 8 * (p not in ["b"])', 13),
        ("lambda * 2e-5", 1e-5),
        ("x \u2212 1 \u2013 (p == \u201ca\u201d)", 1),
    ],
)
def test_values(expression, expected, engine):
    assert value_of(expression, engine) == [pytest.approx(expected)]


def test_strategies_reach_derived_parameters_and_may_build_on_the_base_value():
    parameters = {"hr": 0.5, "log_hr": "log(hr)"}
    strategies = {"a": {}, "b": {"set": {"hr": "hr * x"}}}
    assert value_of("log_hr", parameters=parameters, strategies=strategies) == pytest.approx(
        [math.log(0.5), math.log(1.5)]
    )


@pytest.mark.parametrize(
    "expression",
    [
        "__import__('os').getcwd()",
        "open('file', 'w')",
        "x.real",
        "(lambda: 1)()",
        "[n for n in (1, 2)]",
        "(y := 1)",
        "x[0]",
        "f'{x}'",
        "'a' * 9",
        "exp(x, base=2)",
        "exp(*x)",
        "1j",
        "x ^ 2",
        "1,000",
        "3%",
        "x is 3",
        "2 # + 3",
        "p + 1",
        'p == "c"',
        "",
        "9 ** 9 ** 9",
        "-" * 1500 + "x",
        "(" * 900 + "x" + ")" * 900,
        "x" + " + x" * 5000,
    ],
    ids=lambda text: text[:20],
)
def test_refused(expression):
    with pytest.raises(microsim.InputError, match=r"on_entry\.costs\.c: "):
        value_of(expression)


def test_parameters_cannot_circle_or_explode():
    with pytest.raises(microsim.InputError, match="in terms of itself"):
        value_of("a", parameters={"a": "b", "b": "a + 1"})
    doubling = {"n0": "x"} | {f"n{i + 1}": f"n{i} + n{i}" for i in range(40)}
    with pytest.raises(microsim.InputError, match="passes the limit"):
        value_of("n40", parameters=doubling)
