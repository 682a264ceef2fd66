"""Scenario files: what is read, and what a wrong one is told."""

import json
import pickle

import pandas as pd
import pytest
from support import BENCHMARK, SCENARIOS, simulate

import microsim as ms

GOOD = """\
format: 1
horizon: 10
parameters:
  rate: 0.2
processes:
  disease:
    start: well
    states:
      well:
        utility: 0.9
        transitions:
          - {to: dead, hazard: {family: exponential, rate: rate}}
      dead: {death: true}
strategies:
  usual: {}
"""
HAZARD = "{family: exponential, rate: rate}"


def problems(path):
    with pytest.raises(ms.InputError) as caught:
        ms.load(path)
    return caught.value.problems


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("utility", "utilty", 10, "Did you mean 'utility'"),
        ("horizon", "horizn", 2, "Did you mean 'horizon'"),
        ("horizon: 10\n", "", 1, "'horizon' is missing"),
        ("horizon: 10", "horizon: 0", 2, "above 0"),
        ("horizon: 10", "horizon: .inf", 2, "the value is inf"),
        ("format: 1", "format: 2", 1, "reads format 1"),
        ("format: 1", "time_unit: year", 1, "Did you mean 'years'"),
        ("format: 1", "discount: {costs: 3}", 1, "3% is 0.03"),
        ("format: 1", "discount: {costs: 3%}", 1, "3% is 0.03"),
        ("format: 1", "run: {patients: 0}", 1, "greater than or equal to 1"),
        ("format: 1", "discount: 0.03", 1, "keys such as costs, effects"),
        ("format: 1", "threshold: 30k", 1, "the number alone"),
        ("format: 1", "threshold: ln(2)", 1, "Write log"),
        ("format: 1", "threshold: rate = 2", 1, "Compare with =="),
        ("format: 1", "compare: [usal]", 1, "Did you mean 'usual'"),
        ("format: 1", "extends: absent.yaml", 1, "no such file"),
        ("format: 1", "extends: s.yaml", 1, "in a circle"),
        ("format: 1", "trackers: {rate: 0}", 1, "also in parameters"),
        ("format: 1", "trackers: {time: 0}", 1, "meaning of its own"),
        ("format: 1", "population: {x: {distribution: normal, mean: 1}}", 1, "needs 'sd'"),
        (
            "format: 1",
            "population: {x: {distribution: beta, mean: 0.5, sd: 0.6}}",
            1,
            "no distribution",
        ),
        ("format: 1", "population: {x: y, y: x}", 1, "in a circle"),
        (
            "format: 1",
            "population: {x: {file: absent.csv}}",
            1,
            "absent.csv: there is no such file",
        ),
        (
            "format: 1",
            "validation: {c: {kind: external, n: 9, survival: {5: 66}}}",
            1,
            "66% as 0.66",
        ),
        (
            "format: 1",
            "validation: {c: {kind: external, n: 9, survival: {60: 0.5}}}",
            1,
            "beyond the horizon",
        ),
        ("format: 1", "validation: {c: {n: 9, survival: {5: 0.5}}}", 1, "'kind' is missing"),
        ("format: 1", "name: !!python/object/apply:os.getcwd []", 1, "not allowed"),
        ("to: dead", "to: deed", 12, "Did you mean 'dead'"),
        ("to: dead, ", "", 12, "'to' is missing"),
        ("to: dead", "to: {dead: 0.5, well: 0.4}", 12, "sum to 0.9, not 1"),
        ("to: dead", "to: [{when: rate, to: dead}]", 12, "no `when`"),
        ("start: well", "start: {well: 1.5}", 7, "probability from 0 to 1"),
        ("rate: rate", "rate: rte", 12, "Did you mean 'rate'"),
        ("rate: rate", "rate: -1", 12, "the value is -1"),
        ("rate: rate", "rate: .nan", 12, "the value is nan"),
        ("rate: rate", "rate: 0.1 * time", 12, "in a `hazard_ratio`"),
        ("rate: rate", "rate: 1, scale: 2", 12, "'scale' does not belong"),
        ("rate: rate", "rate: [1]", 12, "a list does not fit"),
        ("exponential", "exponental", 12, "Did you mean 'exponential'"),
        (HAZARD, "{probability: 0.2}", 12, "needs 'period'"),
        (HAZARD, "{probability: 1, period: 1}", 12, "below 1"),
        (HAZARD, "{family: piecewise, times: [1], rates: [1]}", 12, "first time must be 0"),
        (HAZARD, HAZARD + ", clock: age", 12, "Add `age`"),
        (HAZARD, "{family: fixed, time: 1}, hazard_ratio: 2", 12, "no hazard to multiply"),
        (f"dead, hazard: {HAZARD}", "well, immediate: true", 9, "zero time (well -> well)"),
        (f", hazard: {HAZARD}", "", 12, "nothing says when"),
        ("utility: 0.9", "utility: 1 if time * exp(-time) < 0.2 else 0", 10, "steps"),
        ("utility: 0.9", "utility: {steps: {1: 0.5}}", 10, "does not start at 0"),
        ("utility: 0.9", "utility: {steps: {0: 1, 5: 0.9, 2: 0.5}}", 10, "starts before"),
        ("utility: 0.9", "utility: {steps: {0: 1, 2: 0.9, 2.0: 0.5}}", 10, "duplicate key"),
        ("utility: 0.9", "utility:", 10, "empty"),
        ("utility: 0.9", "costs: {care: 1,000}", 10, "comma"),
        ("utility: 0.9", "on_entry: {set: {n: 1}}", 10, "unknown tracker 'n'"),
        (
            "utility: 0.9",
            "utility: 0.9\n        utility: 0.8",
            11,
            "duplicate key 'utility' (first on line 10)",
        ),
        ("        utility", "\tutility", 10, "not valid YAML"),
        ("death: true", "death: true, costs: {care: 1}", 13, "nothing happens after death"),
        ("usual: {}", "usual: {set: {rte: 1}}", 15, "Did you mean 'rate'"),
        ("usual: {}", "usual: {start: {disease: ill}}", 15, "unknown state 'ill'"),
        ("usual: {}", "usual: {}\n  new: {set: {rate: -1}}", 12, "in strategy new"),
    ],
)
def test_one_fault_gives_one_problem_at_its_line(write, old, new, line, words):
    assert old in GOOD
    path = write("s.yaml", GOOD.replace(old, new))
    (problem,) = problems(path)
    assert (problem.place.file, problem.place.line) == (str(path), line)
    assert words in str(problem)


def test_problems_of_every_kind_are_listed_together(write):
    text = GOOD.replace("utility: 0.9", "colour: red\n        utility: [1]").replace(
        "to: dead", "to: deed"
    )
    text = text.replace("  rate: 0.2", "  rate: -2\n  rate: 1") + "  new: {set: {speed: 1}}\n"
    assert [p.place.line for p in problems(write("s.yaml", text))] == [5, 11, 12, 14, 14, 18]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#" * (2**20 + 1), "limit of 1 MiB"),
        ("a: " + "[" * 100_000, "nesting is deeper"),
        (
            "a0: &a0 [x, x]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}, *a{i}]\n" for i in range(20)),
            "100,000 values",
        ),
        ("a: &a [*a]", "no anchor"),
        ("", "no keys"),
        ("- 1", "no keys"),
        (b"\x89PNG\0\0\x01", "not a text file"),
    ],
    ids=range(7),
)
def test_limits(write, text, words):
    assert words in str(problems(write("s.yaml", text))[0])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("rate: rate", "rate: 0.2", "nothing reads this parameter"),
        ("{death: true}", "{}", "no state is a death state"),
        ("      dead:", "      lost:\n      dead:", "no patient can reach"),
        ("utility: 0.9", "utility: 90", "above 1"),
        ("utility: 0.9", "costs: {care: -5}", "negative"),
    ],
)
def test_doubtful_models_run_with_a_warning(write, old, new, words):
    (warning,) = ms.load(write("s.yaml", GOOD.replace(old, new))).warnings
    assert words in str(warning)


def test_yaml_is_version_1_2(write):
    text = (
        GOOD.replace("well", "on")
        .replace("dead", "no")
        .replace("0.2", "2e-1")
        .replace("usual", "2024")
    )
    model = ms.load(write("s.yaml", text))
    assert list(model.scenario.processes["disease"].states) == ["on", "no"]
    assert (model.scenario.parameters["rate"], model.strategies) == (0.2, ("2024",))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_however_it_was_saved(write, encoding, line_end):
    text = (GOOD + "name: Côte €\n").replace("\n", line_end)
    assert (
        ms.load(write("s.yaml", text.encode(encoding))).scenario
        == ms.load(write("t.yaml", GOOD + "name: Côte €")).scenario
    )


def test_extends_merges_structure_and_replaces_statements(write):
    write("base/people.csv", "age\n50\n")
    base = GOOD.replace(
        "utility: 0.9", "utility: {steps: {0: 0.9, 5: 0.1}}\n        costs: {a: 1, b: 2}"
    )
    write("base/base.yaml", base + "population: {age: {file: people.csv}}\n")
    child = """
        extends: base/base.yaml
        parameters: {rate: 0}
        processes:
          disease: {states: {well: {utility: {steps: {0: 0.5}}, costs: {b: null, c: 10}}}}
        strategies: {new: {}}
    """
    summary = simulate(write("child.yaml", child), 2).summary
    assert summary[["strategy", "qalys", "cost"]].to_numpy().tolist() == [
        ["usual", 5, 110],
        ["new", 5, 110],
    ]


def test_a_fault_is_reported_in_the_file_that_holds_it(write):
    base = write("base.yaml", GOOD.replace("to: dead", "to: deed"))
    (problem,) = problems(write("child.yaml", "extends: base.yaml\nhorizon: 5\n"))
    assert (problem.place.file, problem.place.line) == (str(base), 12)


def test_python_objects_give_the_same_model_as_the_file():
    def to(state, family, hazard_ratio=None, **parameters):
        return ms.Transition(
            to=state, hazard=ms.Hazard(family=family, **parameters), hazard_ratio=hazard_ratio
        )

    healthy = [
        to("sick", "weibull", "hr", shape=1.3, scale=8),
        to("dead", "gompertz", shape=0.09, rate=0.01),
    ]
    sick = [
        to("healthy", "exponential", rate=0.25),
        ms.Transition(to="dead", hazard=ms.hazards.Weibull(1.1, 5)),
    ]
    states = {
        "healthy": ms.State(
            utility=0.85, costs={"care": 1000, "drug": "drug_cost"}, transitions=healthy
        ),
        "sick": ms.State(utility=0.6, costs={"care": 12000}, transitions=sick),
        "dead": ms.State(death=True),
    }
    scenario = ms.Scenario(
        horizon=40,
        discount=ms.Discount(costs=0.03, effects=0.03),
        parameters={"hr": 1, "drug_cost": ms.Parameter(value=0)},
        processes={"disease": ms.Process(start="healthy", states=states)},
        strategies={
            "standard": ms.Strategy(),
            "new_drug": ms.Strategy(set={"hr": 0.7, "drug_cost": 3000}),
        },
    )
    pd.testing.assert_frame_equal(simulate(scenario, 500).summary, simulate(BENCHMARK, 500).summary)


def test_a_model_survives_pickling():
    model = ms.load(SCENARIOS / "hcc_treatment.yaml")
    before = simulate(model, 200).summary
    pd.testing.assert_frame_equal(simulate(pickle.loads(pickle.dumps(model)), 200).summary, before)


def test_setting_a_parameter(write):
    model = ms.load(write("s.yaml", GOOD))
    assert simulate(model, 5, set={"rate": 0}).summary["life_years"][0] == 10
    assert model.scenario.parameters["rate"] == 0.2
    with pytest.raises(ms.InputError, match="Did you mean 'rate'"):
        model.with_parameters({"rte": 1})
    assert "takes precedence" in str(ms.load(BENCHMARK).with_parameters({"hr": 0.5}).warnings[0])


def test_what_json_writers_produce(write):
    scenario = {
        "name": "\N{PILL}",
        "horizon": 1,
        "processes": {"p": {"start": "a", "states": {"a": {}}}},
    }
    assert ms.load(write("a.json", json.dumps(scenario))).name == "\N{PILL}"
    with pytest.raises(ms.InputError, match="Remove the quotes"):
        ms.fit_panel(write("b.json", json.dumps({"format": "1"})), write("b.csv", "a\n1\n"))


def test_a_source_covers_only_the_figures_of_its_own_file(write):
    write("base.yaml", GOOD + "source: Trial 2020\n")
    added = """extends: base.yaml
threshold: 30000
processes: {disease: {states: {well: {costs: {care: 500}}}}}
"""

    def sources(text):
        table = simulate(write("child.yaml", text), 2).inputs.set_index("input")
        return table.loc[["rate", "threshold", "well"], ["source", "basis"]].to_numpy().tolist()

    trial = ["Trial 2020", "sourced"]
    assert sources(added) == [trial, ["", "unsourced"], ["", "unsourced"]]
    assert sources(added + "source: assumption\n") == [
        trial,
        ["assumption", "assumption"],
        ["assumption; Trial 2020", "assumption"],
    ]
