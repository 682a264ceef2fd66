"""Families of strategies, and decision trees."""

import pandas as pd
import pytest
from support import DEAD, after, build, exponential, mortal, one_process, simulate

import microsim
from microsim import InputError

DRUGS = {"columns": ["drug", "price"], "rows": [["A", 1], ["B", 2], ["C", 3]]}


def family(strategies, cost="100 * price(first) + 10 * price(second) + dose", **keys):
    states = {"on": {"on_entry": {"costs": {"c": cost}}, "transitions": [after(1, "dead")]}}
    keys = {"parameters": {"first": "A", "second": "A", "dose": 0}} | keys
    keys["tables"] = {"drugs": DRUGS} | keys.get("tables", {})
    return one_process(states | {"dead": DEAD}, strategies=strategies, **keys)


def costs(model):
    return simulate(model, 1).summary.set_index("strategy")["cost"].to_dict()


def test_orderings_of_a_tables_keys():
    model = family({"{first}{second}": {"orderings": {"of": "drugs", "set": ["first", "second"]}}})
    assert costs(model) == {"AB": 120, "AC": 130, "BA": 210, "BC": 230, "CA": 310, "CB": 320}


def test_combinations_beside_a_plain_strategy_and_in_compare():
    grid = {"combinations": {"first": ["B", "C"], "dose": [0.5, 1]}, "set": {"second": "C"}}
    model = family({"usual": {}, "on": grid | {"label": "{dose} of {first}"}}, compare=["on"])
    expected = {"on_B_0.5": 230.5, "on_B_1": 231, "on_C_0.5": 330.5, "on_C_1": 331}
    assert costs(model) == {"usual": 110} | expected
    assert model.compared == tuple(expected)
    assert model.scenario.strategies["on_C_1"].label == "1 of C"
    assert model.with_parameters({"dose": 3}).strategies == model.strategies


def test_each_row_of_a_file_is_a_strategy(tmp_path):
    (tmp_path / "plans.csv").write_text("plan,first,dose,label\nlow,B,1,Low\nhigh,C,2,High\n")
    tables = {"plans": {"file": str(tmp_path / "plans.csv")}}
    model = family({"{plan}": {"rows": "plans"}}, tables=tables)
    assert costs(model) == {"low": 211, "high": 312}
    assert model.scenario.strategies["high"].label == "High"


@pytest.mark.parametrize(
    ("name", "spec", "message"),
    [
        ("s", {"combinations": {"dos": [1]}}, "Did you mean 'dose'"),
        ("s", {"combinations": {"dose": [1, 1]}}, "two strategies would be called 's_1'"),
        ("{x}", {"combinations": {"dose": [1]}}, "does not vary 'x'"),
        ("s", {"combinations": {"dose": [1]}, "set": {"dose": 2}}, "given its value twice"),
        ("s", {"combinations": {"first": ["D"]}}, "no row with drug 'D'"),
        ("s", {"rows": "drugs"}, "unknown parameter 'price'"),
        ("s", {"rows": "drug"}, "unknown table 'drug'"),
        ("s", {"orderings": {"of": ["A"], "set": ["first", "second"]}}, "cannot be put in order"),
        ("s", {"orderings": {"of": list(range(50)), "set": ["first", "dose"]}}, "limit of 500"),
    ],
)
def test_a_faulty_family_is_refused(name, spec, message):
    with pytest.raises(InputError, match=message):
        family({name: spec})


TREE = """
source: assumption
threshold: 20000
parameters: {p_cure: {value: 0.8, distribution: beta, se: 0.05}}
tree:
  wait: {qalys: 6}
  operate:
    costs: {surgery: 5000}
    branches:
      dies: {probability: 0.05}
      lives:
        probability: rest
        branches:
          cured: {probability: p_cure, qalys: 10}
          not_cured: {probability: rest, qalys: 5, costs: {care: 2000}}
"""
QALYS, COST = 0.95 * (0.8 * 10 + 0.2 * 5), 5000 + 0.95 * 0.2 * 2000


def tree(tmp_path, text=TREE):
    (tmp_path / "tree.yaml").write_text(text)
    return microsim.load(tmp_path / "tree.yaml")


def test_a_tree_alone_is_rolled_back_exactly(tmp_path):
    model = tree(tmp_path)
    summary = microsim.run(model, jobs=1).summary
    assert (model.warnings, model.strategies) == ((), ("wait", "operate"))
    assert summary[["life_years", "qalys", "cost"]].to_numpy().ravel() == pytest.approx(
        [0, 6, 0, 0, QALYS, COST]
    )
    assert microsim.verify(model, jobs=1).passed
    drawn = microsim.psa(model, draws=50, jobs=1)
    expected = 0.95 * (5 + 5 * drawn.parameter_draws["p_cure"].to_numpy())
    assert drawn.draws.query("strategy == 'operate'")["qalys"].to_numpy() == pytest.approx(expected)


def test_patients_go_through_a_tree_alike_in_patient_engines(tmp_path):
    simpy, vector = (simulate(tree(tmp_path), 500, engine) for engine in ("simpy", "vector"))
    pd.testing.assert_frame_equal(simpy.events, vector.events)
    assert not vector.events["time"].any()
    operate = vector.summary.iloc[1]
    assert abs(operate["qalys"] - QALYS) < 4 * operate["qalys_se"]


def test_a_trees_report_has_no_time_in_it(tmp_path):
    microsim.run(tree(tmp_path), jobs=1).save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Compared with wait, operate gains 2.550 QALYs" in page
    assert not any(word in page for word in ("Survival", "Life-years", "0 years", "A cycle lasts"))


@pytest.mark.parametrize("cycle", [None, {"length": 1, "counting": "start"}])
def test_a_tree_in_front_of_a_model_takes_no_time(cycle):
    branches = {
        "dies": {"probability": 0.1, "to": "dead"},
        "helped": {"probability": 0.6, "set": {"ratio": 0}},
        "other": {"probability": "rest"},
    }
    keys = {"tree": {"test": {"costs": {"test": 7}, "branches": branches}}, "cycle": cycle}
    model = mortal(exponential("1e9 * ratio"), trackers={"ratio": 1}, **keys)
    summary = simulate(model, 20_000).summary.iloc[0]
    expected = 0.6 * 10 + (0.3 if cycle else 0)
    assert abs(summary["life_years"] - expected) < 4 * summary["life_years_se"]
    assert summary["cost"] == 7


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled", "cohort"])
def test_the_other_processes_start_after_the_tree(engine):
    def paying(amount):
        return {"on_entry": {"costs": {"c": amount}}}

    model = build(
        trackers={"treated": 0},
        tree={"test": {"branches": {"a": {"probability": 1, "set": {"treated": 1}}}}},
        processes={
            "first": {"start": "alive", "states": {"alive": {}}},
            "second": {
                "start": [{"when": "treated", "to": "on"}, {"to": "off"}],
                "states": {"on": paying(10), "off": paying("1 + treated")},
            },
        },
        strategies={"usual": {}, "other": {"start": {"second": "off"}}},
    )
    assert simulate(model, 2, engine).summary["cost"].tolist() == [10, 2]


def test_a_step_that_is_lost_behind_a_tree_gets_the_warning_too():
    state = {"costs": {"drug": {"steps": {0: 100, 2: 0}}}}
    model = mortal(exponential(1), state, tree={"t": {}}, cycle={"length": 1, "counting": "end"})
    assert ["a cycle less" in warning.cause for warning in model.warnings] == [True]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("probability: 0.05", "probability: 1.05", r"line 10: .*the value is 1.05"),
        ("probability: 0.05", "qalys: 0", r"line 10: .*this branch has no chance"),
        (
            "probability: rest, q",
            "probability: 0.1, q",
            r"tree.operate.branches.lives.branches: .*0.9",
        ),
        (
            "care: 2000",
            "care: nursing",
            r"line 15: tree.*not_cured.costs.care: unknown name 'nursing'",
        ),
        ("{qalys: 6}", "{probability: 1}", "a root has no probability"),
        ("{qalys: 6}", "{to: well}", "has no state 'well'"),
        ("tree:", "horizon: 1\ntree:", "takes no time"),
        ("tree:", "strategies: {other: {}}\ntree:", "starts at no root"),
    ],
)
def test_a_faulty_tree_is_refused_at_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        tree(tmp_path, TREE.replace(old, new))
