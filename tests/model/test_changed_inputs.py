"""Every way of changing a parameter gives the same model, under every analysis."""

import numpy as np
import pandas as pd
import pytest
import yaml
from support import exponential, mortal

import microsim
from microsim.explore import messages
from microsim.explore.fields import fields
from microsim.explore.question import Question
from microsim.model.loading import as_model

# Everyone lives for ten undiscounted years, so the drug costs exactly 10 * (1000 a + 100 b) more.
MODEL = {
    "source": "assumption",
    "horizon": 10,
    "cycle": {"length": 1},
    "threshold": 20000,
    "parameters": {"on": 0, "a": 0.6, "b": 0.4},
    "processes": {
        "p": {
            "start": "alive",
            "states": {
                "alive": {"costs": {"drug": "on * (1000 * a + 100 * b)"}},
                "dead": {"death": True},
            },
        }
    },
    "strategies": {"usual": {}, "drug": {"set": {"on": 1}}},
    "input_sets": {"reviewer": {"a": 0.25}},
}
BOTH = {"parameters": ["a", "b"]}
NORMAL = BOTH | {"distribution": "multivariate_normal"}
OWN = {"a": 0.6, "b": 0.4}
UNCERTAINTY = {
    "own": {
        "parameters": {"on": 0}
        | {name: {"value": v, "distribution": "beta", "se": 0.05} for name, v in OWN.items()}
    },
    "rows": {"joint": {"j": BOTH | {"file": "posterior.csv"}}},
    "normal": {"joint": {"j": NORMAL | {"covariance": [[0.0025, 0.001], [0.001, 0.0025]]}}},
    "dirichlet": {"joint": {"j": BOTH | {"distribution": "dirichlet", "n": 100}}},
}


def explored(path, typed=None, sets=()):
    base = microsim.load(path)
    model = as_model(base, {"inputs": sets})
    values = [
        (field, field.parse(typed if typed and field.path == ("parameters", "a") else field.text))
        for field in fields(base, model)
    ]
    return Question.of(path, model, values).load(), {}


def extended(path):
    child = path.with_name("child.yaml")
    child.write_text(f"extends: {path.name}\nparameters: {{a: 0.25}}\n")
    return child, {}


ROUTES = {
    "set": lambda path: (path, {"set": {"a": 0.25}}),
    "inputs": lambda path: (path, {"inputs": "reviewer"}),
    "extends": extended,
    "values": lambda path: (microsim.load(path, values={"parameters": {"a": 0.25}}), {}),
    "with_parameters": lambda path: (microsim.load(path).with_parameters({"a": 0.25}), {}),
    "with_inputs": lambda path: (microsim.load(path).with_inputs("reviewer"), {}),
    "typed in explore": lambda path: explored(path, typed="0.25"),
    "chosen in explore": lambda path: explored(path, sets=["reviewer"]),
}


@pytest.fixture(params=UNCERTAINTY)
def path(request, write):
    simulated = np.random.default_rng(1).normal([0.6, 0.4], 0.05, (200, 2))
    write("posterior.csv", pd.DataFrame(simulated, columns=["a", "b"]).to_csv(index=False))
    return write("m.yaml", yaml.safe_dump(MODEL | UNCERTAINTY[request.param], sort_keys=False))


def analysed(model, options):
    options = options | {"engine": "cohort", "jobs": 1}
    run, psa = microsim.run(model, **options), microsim.psa(model, draws=20, **options)
    return run.summary, psa.draws, microsim.sensitivity(model, **options).one_way


@pytest.mark.parametrize("route", list(ROUTES)[1:])
def test_each_route_gives_what_set_gives(path, route):
    found, expected = analysed(*ROUTES[route](path)), analysed(*ROUTES["set"](path))
    for one, other in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(one, other)


def test_a_changed_parameter_is_held_at_its_new_value(path):
    model = microsim.load(path).with_inputs("reviewer")
    summary, draws, one_way = analysed(model, {})
    assert summary["cost"].tolist() == pytest.approx([0, 2900])
    drawn = microsim.psa(model, draws=20, engine="cohort", jobs=1).values
    assert "a" not in drawn and "a" not in set(one_way["parameter"])
    costs = draws.query("strategy == 'drug'")["cost"].to_numpy()
    assert costs == pytest.approx(2500 + 1000 * drawn["b"])


def test_a_joint_that_is_stated_again_is_drawn_around_the_new_value(write):
    write("m.yaml", yaml.safe_dump(MODEL | UNCERTAINTY["normal"], sort_keys=False))
    change = {"extends": "m.yaml", "parameters": {"a": 0.25}} | UNCERTAINTY["normal"]
    child = write("child.yaml", yaml.safe_dump(change))
    drawn = microsim.psa(child, draws=400, engine="cohort", jobs=1).values["a"]
    assert drawn.mean() == pytest.approx(0.25, abs=4 * 0.05 / 20)
    assert drawn.std() == pytest.approx(0.05, abs=4 * 0.05 / np.sqrt(800))


def child_of(write, uncertainty, parameters):
    write("m.yaml", yaml.safe_dump(MODEL | UNCERTAINTY[uncertainty], sort_keys=False))
    return write("child.yaml", yaml.safe_dump({"extends": "m.yaml", "parameters": parameters}))


@pytest.mark.parametrize(("value", "held"), [(0.6, False), (0.25, True)])
def test_psa_warns_when_a_file_takes_a_parameter_out_of_its_joint(write, value, held):
    child = child_of(write, "normal", {"a": {"value": value, "source": "assumption"}})
    psa = microsim.psa(child, draws=20, engine="cohort", jobs=1)
    assert ("a" not in psa.values) == held
    assert [warning.code for warning in psa.warnings] == ["left-its-joint"] * held


@pytest.mark.parametrize("uncertainty", ["normal", "dirichlet"])
def test_a_member_of_a_joint_cannot_have_its_own_distribution_too(write, uncertainty):
    child = child_of(write, uncertainty, {"a": {"value": 0.5, "distribution": "beta", "se": 0.1}})
    with pytest.raises(microsim.InputError, match="already has a distribution"):
        microsim.load(child)


def test_calibration_does_not_draw_again_what_an_input_set_holds():
    covariance = np.diag([1e-4, 100, 100]).tolist()
    model = mortal(
        exponential("r"),
        {"costs": {"care": "b + c"}},
        cycle={"length": 1},
        parameters={"r": 0.1, "b": 100, "c": 100},
        joint={"j": NORMAL | {"parameters": ["r", "b", "c"], "covariance": covariance}},
        input_sets={"reviewer": {"b": 300}},
        validation={"seen": {"kind": "calibration", "survival": {5: 0.4}, "n": 500}},
    )
    fit = microsim.calibrate(model, {"r": (0.01, 1)}, inputs="reviewer", jobs=1)
    assert {name for group in fit.model.uncertainty for name in group.drawn} == {"r", "c"}


@pytest.mark.parametrize(
    ("values", "total"),
    [({"a": 0.8}, "1.2"), ({"a": 0.25}, "0.65"), ({"a": 0.8, "b": 0.2}, None), ({"on": 1}, None)],
)
def test_changing_one_share_of_a_whole_gets_a_warning(values, total):
    model = microsim.build(MODEL | UNCERTAINTY["dirichlet"]).with_parameters(values)
    causes = [own.cause for own in model.warnings if own.code == "shares-no-longer-whole"]
    assert causes == ([f"with a changed, the shares of 'j' sum to {total}"] if total else [])


def test_a_file_that_takes_shares_past_one_gets_a_warning(write):
    model = microsim.load(child_of(write, "dirichlet", {"a": 0.8}))
    assert any("sum to 1.2" in own.cause for own in model.warnings)


def test_explore_names_a_doubtful_change_by_its_label():
    model = microsim.build(MODEL).with_parameters({"drug.on": -1})
    (found,) = (own for own in model.warnings if own.code == "changed-beyond-limits")
    assert (
        messages.warning(found, model) == "'on in drug' is -1, and such an input is seldom below 0."
    )
