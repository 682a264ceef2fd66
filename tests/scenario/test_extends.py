"""What a file that extends another may mean by mistake."""

import pytest
from support import BENCHMARK

import microsim


@pytest.fixture
def extending(write):
    return lambda text: microsim.load(write("s.yaml", f"extends: {BENCHMARK}\n{text}"))


def test_a_bare_name_keeps_what_it_inherits(extending):
    model = extending("discount:\nstrategies:\n  standard:\n  third:\n")
    assert model.strategies == ("standard", "new_drug", "third")
    assert model.scenario.discount == microsim.load(BENCHMARK).scenario.discount


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("strategies: {new_drg: null}", "no 'new_drg' to remove. Did you mean 'new_drug'"),
        ("parameters: {hr: }", "the value is empty"),
    ],
)
def test_slips_are_refused(extending, text, words):
    with pytest.raises(microsim.InputError, match=words):
        extending(text)


def test_another_time_unit_gets_a_warning(extending):
    (warning,) = extending("time_unit: months").warnings
    assert "written in years are inherited, and now read in months" in str(warning)
    assert extending("time_unit: years").warnings == ()


def test_values_in_a_dictionary_are_read_as_those_in_a_file(write):
    text = (
        "source: assumption\n"
        "parameters: {u: {value: 0.5, distribution: beta, se: 0.1}}\n"
        "processes: {disease: {states: {sick: {utility: u, costs: {drug: {steps: {0: 9, 1: 0}}}}}}}"
    )
    sick = microsim.State(utility="u", costs={"drug": microsim.Schedule(steps={0: 9, 1: 0})})
    values = {
        "source": "assumption",
        "parameters": {"u": {"value": 0.5, "distribution": "beta", "se": 0.1}},
        "processes": {"disease": {"states": {"sick": sick}}},
    }
    given, read = (microsim.load(BENCHMARK, values=v) for v in (values, write("v.yaml", text)))
    assert given.scenario.processes["disease"].states["sick"].transitions
    runs = [microsim.run(model, patients=50, replications=2, jobs=1) for model in (given, read)]
    assert runs[0].summary.equals(runs[1].summary)
    assert runs[0].inputs[["input", "source"]].equals(runs[1].inputs[["input", "source"]])


def test_a_fault_in_a_dictionary_of_values_names_its_key():
    values = {"processes": {"disease": {"states": {"sick": {"utilty": 0.5}}}}}
    place = r"values: processes\.disease\.states\.sick\.utilty: unknown key"
    with pytest.raises(microsim.InputError, match=place):
        microsim.load(BENCHMARK, values=values)


def test_a_calibration_is_not_written_as_a_file_that_would_lose_the_values(tmp_path):
    sick = {"transitions": [{"to": "dead", "hazard": {"family": "exponential", "rate": "r"}}]}
    cohort = {"kind": "internal", "strategy": "standard", "n": 200, "survival": {10: 0.6}}
    values = {
        "parameters": {"r": 0.2},
        "processes": {"disease": {"states": {"sick": sick}}},
        "validation": {"seen": cohort},
    }
    model = microsim.load(BENCHMARK, values=values)
    fitted = microsim.calibrate(model, {"r": (0.01, 2)}, patients=500, replications=2, jobs=1)
    fitted.save(tmp_path, report=False)
    assert (tmp_path / "calibration.csv").exists()
    assert not (tmp_path / "calibrated.yaml").exists()
