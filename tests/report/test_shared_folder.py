"""Commands that write into one folder, and the surroundings in which they are run."""

import hashlib
import json
import os
import subprocess
import sys

import matplotlib
import pandas as pd
import pytest
from support import BENCHMARK

import microsim
from microsim.report.style import house_style

SMALL = ("--patients", 50, "--jobs", 1, "--engine", "vector", "--no-report")
FIT = ("--family", "exponential", "--time-unit", "years", "--no-report")


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    write("trial.csv", "os,pfs,event,age\n9,1,1,50\n7,2,1,61\n8,3,0,55\n4,2,1,70\n6,1,1,52\n")
    return tmp_path / "outputs"


def fit_transitions(cli):
    assert not cli(
        "fit", "transitions", "trial.csv", "--event", "dead=os:event", "--covariates", "age", *FIT
    ).status


def untraced(out):
    """The files that no manifest beside them lists with their present contents."""
    traced = {
        (manifest.parents[1] / name, checksum)
        for manifest in out.rglob("manifests/*.json")
        for name, checksum in json.loads(manifest.read_text())["results"].items()
    }
    files = (f for f in out.rglob("[!.]*") if f.is_file() and f.parent.name != "manifests")
    return [f for f in files if (f, hashlib.sha256(f.read_bytes()).hexdigest()) not in traced]


def test_a_fit_of_another_endpoint_keeps_the_first(cli, out, caplog):
    for time in ("os", "os"):
        cli("fit", "survival", "trial.csv", "--time", time, *FIT)
    first = (out / "exponential.json").read_text()
    assert not (out / "earlier").exists()
    cli("fit", "survival", "trial.csv", "--time", "pfs", *FIT)
    kept = out / "earlier" / "fit-survival-1"
    assert (kept / "exponential.json").read_text() == first
    assert "os" in json.loads((kept / "manifests/fit-survival.json").read_text())["arguments"]
    (note,) = caplog.messages
    assert "exponential.json" in note and "fit-survival-1" in note and "A scenario" in note
    assert untraced(out) == []


@pytest.mark.parametrize("model", ["transitions", "partitioned"])
def test_a_fitted_scenario_lists_its_events_in_its_own_folder(cli, out, model):
    if model == "transitions":
        fit_transitions(cli)
    else:
        curves = "--pfs", "pfs:event", "--os", "os:event"
        assert not cli("fit", model, "trial.csv", *curves, "--covariates", "age", *FIT).status
    for scenario in (out / "scenario.yaml", BENCHMARK, out / "scenario.yaml"):
        assert not cli("run", scenario, "--replications", 1, "--events", *SMALL).status
    assert set(pd.read_csv(out / "patients.csv")["attribute.age"]) == {50, 61, 55, 70, 52}


@pytest.fixture
def fitted_earlier(cli, monkeypatch):
    """A folder as an earlier release wrote it, whose scenario reads patients.csv."""
    monkeypatch.setattr("microsim.estimation.survival.trial_writer.COVARIATES_FILE", "patients.csv")
    fit_transitions(cli)


@pytest.mark.usefixtures("fitted_earlier")
def test_a_scenario_whose_patients_are_replaced_still_runs_from_its_copy(cli, out, caplog):
    assert not cli("run", BENCHMARK, "--replications", 1, "--events", *SMALL).status
    assert "`fit transitions` (patients.csv)" in caplog.text
    assert not cli("check", out / "earlier/fit-transitions-1/scenario.yaml").status
    assert untraced(out) == []


@pytest.mark.usefixtures("fitted_earlier")
def test_an_input_in_the_way_is_found_before_simulating(cli, out, monkeypatch):
    monkeypatch.setattr(microsim, "run", lambda *_, **__: pytest.fail("it simulated"))
    done = cli("run", out / "scenario.yaml", "--events", *SMALL)
    assert done.status == 2
    assert done.err.endswith("overwritten by a result. Choose another --out folder.\n")


def test_a_psa_from_other_inputs_keeps_its_manifest_and_is_named(cli, out, caplog):
    cli("psa", BENCHMARK, "--draws", 5, "--seed", 7, *SMALL)
    cli("run", BENCHMARK, "--replications", 1, *SMALL)
    assert "other inputs" not in caplog.text
    cli("run", BENCHMARK, "--replications", 1, "--set", "hr=0.5", *SMALL)
    assert "results of `psa` from other inputs (acceptability.csv" in caplog.text
    assert json.loads((out / "manifests/psa.json").read_text())["seed"] == 7
    assert [path.name for path in (out / "earlier").iterdir()] == ["psa-1"]
    assert untraced(out) == []


def test_a_fit_of_a_data_frame_has_a_manifest(out):
    microsim.fit_survival(pd.read_csv("trial.csv"), "os", families="exponential").save(report=False)
    assert untraced(out) == []


def test_a_notebooks_backend_does_not_stop_a_command():
    code = (
        "import os, microsim.cli as c\n"
        "c.app = lambda *_, **__: __import__('matplotlib')\n"
        "c.main([]); print(os.environ['MPLBACKEND'])"
    )
    environment = os.environ | {"MPLBACKEND": "not_installed"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert (done.returncode, done.stdout.strip()) == (0, b"not_installed")


def test_the_callers_style_does_not_reach_a_report():
    with matplotlib.rc_context({"axes.facecolor": "black"}):
        with house_style():
            assert matplotlib.rcParams["axes.facecolor"] == "white"
        assert matplotlib.rcParams["axes.facecolor"] == "black"


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("psa", "draws"),
        ("sensitivity", "grid"),
        ("verify", "verification"),
        ("validate", "validation"),
        ("report", "evpi"),
    ],
)
def test_every_analysis_finds_a_clash_before_simulating(
    cli, write, tmp_path, monkeypatch, command, name
):
    write(f"{name}.csv", "age\n60\n70\n")
    scenario = write(
        "s.yaml", f"{{extends: {BENCHMARK}, population: {{age: {{file: {name}.csv}}}}}}"
    )
    monkeypatch.delattr("microsim.runs.plan.Plan.run")
    done = cli(command, scenario, "--jobs", 1, "--out", tmp_path)
    assert done.status == 2 and f"{name}.csv: this input would be overwritten" in done.err


@pytest.mark.parametrize(
    ("name", "base"), [("short.yaml", "base.yaml"), ("b/base.yaml", "../base.yaml")]
)
def test_a_file_that_extends_another_keeps_its_results(cli, out, write, name, base):
    write("base.yaml", BENCHMARK.read_text("utf-8"))
    write(name, f"extends: {base}\nhorizon: 2\n")
    cli("run", "base.yaml", *SMALL)
    first = (out / "summary.csv").read_text()
    cli("run", name, *SMALL)
    (kept,) = out.glob("earlier/*/summary.csv")
    assert kept.read_text() == first != (out / "summary.csv").read_text()
