"""A reviewer's bundle, and the script in it that reproduces its tables."""

import json
import shutil
import sys
from importlib import metadata

import pytest
from support import SCENARIOS, exponential, mortal

import microsim
from microsim.bundling import reproduce
from microsim.bundling.requirements import needed_on, requirements_text


def test_the_versions_are_exact_and_cover_what_only_windows_needs():
    linux, windows = needed_on("linux"), needed_on("win32")
    assert linux["numpy"] == windows["numpy"] == f"numpy=={metadata.version('numpy')}"
    assert "pillow" in linux  # Only matplotlib asks for it.
    assert "pytest" not in linux
    assert "colorama" in windows.keys() - linux.keys()
    assert f'{windows["colorama"]}; sys_platform == "win32"' in requirements_text().splitlines()


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ("a,b\r\nx,100.00000001\r\ny,1e-12\r\n", ""),
        ("a,b\nx,100.001\ny,0\n", "In line 2, b was '100' and is '100.001'."),
        ("a,b\nx,100\nz,\n", "In line 3, a was 'y' and is 'z', and 1 more cells differ."),
        ("a,b\nx,100\n", "Its columns or its number of rows are not the same."),
    ],
)
def test_tables_may_differ_only_by_rounding(write, second, words):
    first = write("first.csv", "a,b\nx,100\ny,0\n")
    assert reproduce.difference(first, write("second.csv", second.encode())) == words


def test_a_model_with_a_function_is_refused_and_nothing_is_written(tmp_path):
    model = mortal(exponential(1), {"utility": lambda time: 1.0})
    with pytest.raises(microsim.InputError, match="a function cannot be saved"):
        microsim.bundle(model, tmp_path / "bundle")
    assert not list(tmp_path.rglob("*.*"))


@pytest.mark.slow
def test_a_bundle_reproduces_its_tables_elsewhere_and_says_which_differ(
    cli, tmp_path, monkeypatch, capsys
):
    """This Python stands in for the environment that the script would install."""
    scenario, size = SCENARIOS / "hepatitis_c_young.yaml", ("--patients", 50, "--replications", 2)
    done = cli(
        "bundle", scenario, *size, "--draws", 4, "--set", "cure_rate=0.5", "--out", tmp_path / "b"
    )
    assert "you may share these files: italy_2002.csv" in done.out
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

    (table := bundle / "results" / "summary.csv").write_text(
        table.read_text().replace("antiv", "anti")
    )
    assert reproduce.compared(bundle / "results", bundle / "reproduced") == 1
    assert "summary.csv: DIFFERS. In line 3, strategy was" in capsys.readouterr().out
