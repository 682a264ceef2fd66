"""The options that the functions and commands share."""

import inspect
import json

import pandas as pd
import pytest
from support import BENCHMARK, SCENARIOS
from typer.main import get_command

import microsim
from microsim.cli import app
from microsim.runs.options import LongRunOptions, ModelOptions, RunOptions

GROUPS = {
    **dict.fromkeys(("check", "trace", "observe"), ModelOptions),
    **dict.fromkeys(("sensitivity", "verify", "calibrate"), RunOptions),
    **dict.fromkeys(("run", "psa", "validate"), LongRunOptions),
}
FEW = ("--patients", 100, "--replications", 2, "--jobs", 1)


@pytest.mark.parametrize("name", GROUPS)
def test_a_function_and_its_command_have_all_their_options(name):
    options = GROUPS[name].__optional_keys__
    assert options <= inspect.signature(getattr(microsim, name)).parameters.keys()
    flags = {parameter.name for parameter in get_command(app).commands[name].params}
    assert options - flags <= {"progress", "checkpoints"}


def test_a_misspelt_option_is_refused():
    with pytest.raises(TypeError, match="patient"):
        microsim.run(BENCHMARK, patient=10)
    with pytest.raises(TypeError, match="resume"):
        microsim.verify(BENCHMARK, resume=True)


def test_report_takes_replications(cli, tmp_path, undrawn):
    scenario = SCENARIOS / "illness_death.yaml"
    assert (
        cli("report", scenario, *FEW, "--replications", 3, "--draws", 5, "--out", tmp_path).status
        == 0
    )
    record = json.loads((tmp_path / "manifest.json").read_text())
    sizes = [part["replications"] for part in (record, record["sensitivity"], record["psa"])]
    assert sizes == [3, 3, 2]  # A draw's Sobol patients are halved.


@pytest.fixture
def validate(cli, write, tmp_path):
    observed = write("seen.csv", "time,survival\n5,0.9\n10,0.7\n")
    cohort = ("--observed", observed, "--n", 50, "--strategy", "standard", "--no-report")
    return lambda *more: cli("validate", BENCHMARK, *cohort, *FEW, "--out", tmp_path / "out", *more)


def test_validate_takes_the_options_of_run(validate, tmp_path):
    done = validate("--threshold", 30_000, "--precision", 3000, "--events", "--xlsx", "--resume")
    assert done.status == 0, done.err
    record = json.loads((tmp_path / "out" / "manifest.json").read_text())
    assert record["command"] == "validate" and record["precision"]["reached"] < 3000
    assert len(pd.read_csv(tmp_path / "out" / "patients.csv")) == 200 * record["replications"]
    assert (tmp_path / "out" / "results.xlsx").exists()


def test_a_validation_is_not_resumed_with_another_endpoint(validate, monkeypatch):
    with monkeypatch.context() as stopped:
        stopped.setattr("microsim.runs.checkpoint.Checkpoint.clear", lambda self: None)
        validate()
    assert "a change in cohorts" in validate("--resume", "--until", "sick").err
    assert validate("--resume").status == 0


def test_compare_has_the_options_too():
    flags = {parameter.name for parameter in get_command(app).commands["compare"].params}
    assert RunOptions.__optional_keys__ - flags == {"progress"}
