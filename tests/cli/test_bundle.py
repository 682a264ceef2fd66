"""A reviewer's bundle, and the script in it that reproduces its tables."""

import json
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pandas as pd
import pytest
from support import SCENARIOS, exponential, mortal

import microsim
from microsim.bundling import api, reproduce
from microsim.bundling.requirements import needed_on, requirements_text
from microsim.model import saving
from microsim.model.loading import scenario_analysis
from microsim.tables.folder import checksums


def test_the_versions_are_exact_and_cover_what_only_windows_needs():
    linux, windows = needed_on("linux"), needed_on("win32")
    assert linux["numpy"] == windows["numpy"] == f"numpy=={metadata.version('numpy')}"
    assert "pillow" in linux  # Only matplotlib asks for it.
    assert "pytest" not in linux
    assert "numba" not in needed_on("Intel Mac")  # It has no wheel there.
    assert "colorama" in windows.keys() - linux.keys()
    assert f'{windows["colorama"]}; sys_platform == "win32"' in requirements_text().splitlines()


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ("a,b\r\nx,100.00000001\r\ny,1e-12\r\n", ""),
        ("a,b\nx,100.001\ny,0\n", "In line 2, b was '100' and is '100.001'."),
        ("a,b\nx,100\nz,\n", "In line 3, a was 'y' and is 'z'. In all, 2 cells differ."),
        ("a,b\nx,100\n", "Its columns or its number of rows are not the same."),
    ],
)
def test_tables_may_differ_only_by_rounding(write, second, words):
    first = write("first.csv", "a,b\nx,100\ny,0\n")
    assert reproduce.difference(first, write("second.csv", second.encode())) == words


def test_a_large_number_does_not_excuse_a_small_one_in_its_column(write):
    first = write("first.csv", "item,value\nbudget,2e9\nshare,0.1\n")
    second = write("second.csv", "item,value\nbudget,2e9\nshare,0.9\n")
    assert reproduce.difference(first, second) == "In line 3, value was '0.1' and is '0.9'."


@pytest.fixture
def attempt(tmp_path, write, monkeypatch, capsys):
    """Reproduce a bundle whose software copies `model/` to its results. Gives status and words."""
    write("software/microsim/__init__.py", "")
    copier = "import shutil; shutil.copytree('model', 'reproduced')"
    write("software/microsim/__main__.py", copier)
    for folder in ("model", "results"):
        for name in ("a.csv", "b.csv", "manifest.json"):
            write(f"{folder}/{name}", "x\n1\n")
    write("bundle.json", json.dumps({"arguments": [], "python": "", "files": checksums(tmp_path)}))
    monkeypatch.setattr(reproduce, "installed", lambda *_: sys.executable)

    def run():
        try:
            status = reproduce.main(tmp_path)
        except SystemExit as stop:
            status = stop.code
        said = "".join(capsys.readouterr())
        assert ("are reproduced" in said) == (status == 0)
        return status, said

    return run


@pytest.mark.parametrize(
    ("files", "status", "words"),
    [
        ({"results/my notes.csv": "x\n"}, 0, "All 2 tables are reproduced"),
        ({"model/a.csv": "x\n2\n"}, 1, "a.csv: DIFFERS. In line 2, x was '1' and is '2'."),
        ({"model/c.csv": "x\n"}, 1, "c.csv: DIFFERS. The folder results does not have it."),
        ({"model/b.csv": None}, 1, "b.csv: DIFFERS. The folder reproduced does not have it."),
        ({"model/b.csv": None, "results/b.csv": None}, 1, "1 of the 2 tables"),
        ({"model/a.csv": "x\n2\n", "results/a.csv": "x\n2\n"}, 1, "NOT the bundle as it was made"),
        ({"software/microsim/__main__.py": ""}, 2, "The analysis did not finish"),
        ({"bundle.json": None}, 2, "Extract the whole folder again"),
    ],
)
def test_only_the_bundle_as_it_was_made_is_called_reproduced(
    attempt, write, tmp_path, files, status, words
):
    for name, text in files.items():
        (tmp_path / name).unlink() if text is None else write(name, text)
    found, said = attempt()
    assert found == status
    assert words in said


def test_an_earlier_attempt_that_cannot_be_deleted_does_not_pass_for_this_one(attempt, monkeypatch):
    assert attempt()[0] == 0
    monkeypatch.setattr(shutil, "rmtree", lambda *_, **__: None)
    status, said = attempt()
    assert status == 2
    assert "Close any open file of the folder reproduced" in said


def test_the_libraries_are_installed_once_even_if_their_own_python_runs_the_script(
    write, tmp_path, monkeypatch
):
    python = "env/Scripts/python.exe" if sys.platform == "win32" else "env/bin/python"
    steps = []

    def run(step, cwd):
        steps.append(write(python, ""))
        return subprocess.CompletedProcess(step, 0)

    write("requirements.txt", "numpy==2\n")
    monkeypatch.setattr(subprocess, "run", run)
    monkeypatch.setattr(sys, "executable", reproduce.installed(tmp_path, ""))
    reproduce.installed(tmp_path, "")
    assert len(steps) == 2
    write("requirements.txt", "numpy==3\n")
    reproduce.installed(tmp_path, "")
    assert len(steps) == 4


def test_a_folder_that_holds_anything_is_refused(write, tmp_path):
    write("out/model/patients.csv", "age\n60\n")
    with pytest.raises(microsim.InputError, match="this folder already holds model"):
        microsim.bundle(mortal(exponential(1)), tmp_path / "out")
    assert list(checksums(tmp_path)) == ["out/model/patients.csv"]


@pytest.fixture
def scattered(write, tmp_path, monkeypatch):
    """A scenario that extends another, and reads files of one name from outside its folder. One is
    read only by a scenario analysis. Bundling it copies no software and runs nothing."""
    monkeypatch.setattr(api, "_write_results", lambda *_: None)
    monkeypatch.setattr(shutil, "copytree", lambda *_, **__: None)
    write("données/values.csv", "name,value\nrate,0.2\n")
    write("other/values.csv", "name,value\nrate,0.4\n")
    pd.DataFrame({"name": ["price"], "value": [7]}).to_excel(tmp_path / "prices.xlsx", index=False)
    base = """
        name: Scattered
        horizon: 5
        parameter_table: {file: ../données/values.csv}
        processes:
          life:
            start: alive
            states:
              alive: {transitions: [{to: dead, hazard: {family: exponential, rate: rate}}]}
              dead: {death: true}
        """
    write("base model/base.yaml", base)
    own = f"""
        extends: ../base model/base.yaml
        parameter_table: {{file: '{tmp_path / "prices.xlsx"}'}}
        scenario_analyses:
          faster: {{parameter_table: {{file: ../other/values.csv}}}}
        """
    return write("my model/own.yaml", own)


def test_the_copy_of_a_model_needs_no_file_outside_the_bundle(scattered, tmp_path):
    bundle = microsim.bundle(scattered, tmp_path / "bundle")
    for folder in ("données", "other", "base model", "my model"):
        shutil.rmtree(tmp_path / folder)
    (tmp_path / "prices.xlsx").unlink()
    copy = microsim.load(bundle / "model" / "scenario.yaml")
    assert [copy.scenario.value_of(name) for name in ("rate", "price")] == [0.2, 7]
    assert scenario_analysis(copy, "faster").scenario.value_of("rate") == 0.4
    assert "pyarrow" not in (bundle / "requirements.txt").read_text("utf-8")


def test_the_read_me_explains_the_models_files_and_what_is_not_repeated(scattered, tmp_path):
    bundle = microsim.bundle(scattered, tmp_path / "bundle")
    text = (bundle / "README.txt").read_text("utf-8")
    assert "Fits and calibrations are not repeated." in text
    lines = text.split("The files in model/ are:\n")[1].splitlines()
    assert lines[1].startswith("base_1.yaml") and "What scenario.yaml extends" in lines[1]
    assert {line.split("  ")[0] for line in lines} == set(checksums(bundle / "model"))


def test_a_copy_that_would_read_other_data_is_refused(scattered, tmp_path, monkeypatch):
    monkeypatch.setattr(saving._Saver, "_free_name", lambda _, name, *__: Path(name).name)
    with pytest.raises(microsim.InputError, match="would not read its own copy of this file"):
        microsim.bundle(scattered, tmp_path / "bundle")


def test_a_model_that_reads_parquet_brings_the_library_for_it(scattered, tmp_path):
    pytest.importorskip("pyarrow")
    pd.DataFrame({"name": ["price"], "value": [7]}).to_parquet(tmp_path / "prices.parquet")
    scattered.write_text(scattered.read_text("utf-8").replace(".xlsx", ".parquet"), "utf-8")
    bundle = microsim.bundle(scattered, tmp_path / "bundle")
    assert "pyarrow==" in (bundle / "requirements.txt").read_text("utf-8")


def test_a_model_with_a_function_is_refused_and_nothing_is_written(tmp_path):
    model = mortal(exponential(1), {"utility": lambda time: 1.0})
    with pytest.raises(microsim.InputError, match="a function cannot be saved"):
        microsim.bundle(model, tmp_path / "bundle")
    assert not list(tmp_path.rglob("*.*"))


@pytest.mark.slow
def test_a_bundle_reproduces_its_tables_elsewhere(cli, tmp_path, monkeypatch, capsys):
    """This Python stands in for the environment that the script would install."""
    scenario, size = SCENARIOS / "hepatitis_c_young.yaml", ("--patients", 50, "--replications", 2)
    done = cli(
        "bundle", scenario, *size, "--draws", 4, "--set", "cure_rate=0.5", "--out", tmp_path / "b"
    )
    assert "you may share these files: data/italy_2002.csv" in done.out
    bundle = shutil.move(tmp_path / "b", tmp_path / "a reviewer's földer")
    assert str(tmp_path) not in (bundle / "bundle.json").read_text("utf-8")
    assert microsim.load(bundle / "model" / "scenario.yaml").scenario.value_of("cure_rate") == 0.5
    assert (
        "software/microsim/analyses/scenarios/api.py"
        in json.loads((bundle / "bundle.json").read_bytes())["files"]
    )
    monkeypatch.setattr(reproduce, "installed", lambda *_: sys.executable)
    assert reproduce.main(bundle) == 0
    assert "summary.csv: the same" in capsys.readouterr().out


def test_two_chains_each_keep_the_index_beside_them(write, tmp_path):
    joint = {}
    for number, (name, other) in enumerate(["ab", "ba"], 1):
        write(f"{name}/CODAindex.txt", f"{name} 1 200\n{other} 201 400\n")
        rows = (f"{row % 200 + 1} {number + row // 200 * 10 + row % 2}\n" for row in range(400))
        chain = write(f"{name}/CODAchain{number}.txt", "".join(rows))
        joint[name] = {"file": chain, "parameters": [name]}
    model = mortal(exponential("a + b"), joint=joint)
    copy = microsim.load(model.save(tmp_path / "copy"))
    assert [copy.scenario.value_of(name) for name in "ab"] == [1.5, 2.5]
