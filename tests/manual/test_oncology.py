"""Run the commands in docs/guides/oncology.md, and hold the shipped fits to them."""

import json
import re
import shlex
import shutil

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE, ROOT, SCENARIOS

import microsim

PAGE = ROOT / "docs/guides/oncology.md"


def arguments_of(command):
    """The words after `microsim` in the page's first line with this command."""
    line = re.findall(rf"^microsim ({command} .*)", PAGE.read_text("utf-8"), re.MULTILINE)[0]
    return shlex.split(line)


def test_the_shipped_fits_are_those_of_the_guide(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    microsim.copy_examples(tmp_path, "colon_submission")
    done = cli(*arguments_of("fit"), "--no-report")
    assert done.status == 0, done.err
    for name in ("pfs", "os"):
        files = (f"fitted/fits/{name}_mixture_cure_loglogistic.json", f"data/colon_{name}.json")
        new, old = (json.loads((tmp_path / file).read_text("utf-8")) for file in files)
        assert_allclose([*new["coefficients"].values()], [*old["coefficients"].values()], 1e-4)
        assert new["source"] == old["source"]


def test_the_submission_is_short_beside_its_description_and_labelled_inputs():
    text = (SCENARIOS / "colon_submission.yaml").read_text("utf-8")
    structure = re.sub(r"(?m)^(description|parameters):.*\n( .*\n)+", "", text)
    assert 50 < len(structure.splitlines()) < 70


@pytest.mark.slow
def test_the_guide_ends_in_a_report_with_the_price_that_changes_the_decision(
    followed, cli, monkeypatch
):
    monkeypatch.chdir(folder := followed(PAGE))
    small = "--patients 200 --replications 2 --draws 10 --jobs 1"
    done = cli(*arguments_of("report"), *small.split())
    assert done.status == 0, done.err
    assert {"report.docx", "results.xlsx"} <= {file.name for file in folder.glob("submission/*")}
    assert 4000 < pd.read_csv("submission/switching_values.csv")["value"].item() < 7000


def test_the_spliced_curve_draws_no_warning(write, tmp_path):
    text = PAGE.read_text("utf-8")
    copies = {
        "pfs.json": "colon_pfs.json",
        "os.json": "colon_os.json",
        "life.csv": "italy_2002.csv",
    }
    for name, shipped in copies.items():
        shutil.copy(SCENARIOS / "data" / shipped, tmp_path / name)
    write("os.csv", "time,survival\n1,0.92\n2,0.78\n")
    rest = """
horizon: 30
parameters: {hr_pfs: 0.7, hr_os: 0.8, node4: 0}
population: {age: 60, male: 1, arm: {distribution: categorical, probabilities: {Obs: 1}}}
"""
    (block,) = (b for b in re.findall(r"```yaml\n(.*?)```", text, re.DOTALL) if "kaplan_meier" in b)
    assert microsim.load(write("model.yaml", block + rest)).warnings == ()


def test_the_patients_are_the_trials():
    source = pd.read_csv(REFERENCE / "trials" / "colon.csv").query("rx != 'Lev'")
    shipped = pd.read_csv(SCENARIOS / "data" / "colon_patients.csv")
    for kind, name in enumerate(("recurrence", "death"), 1):
        rows = source[source["etype"] == kind]
        assert_allclose(shipped[f"{name}_years"] * 365.25, rows["time"], atol=0.01)
        assert_allclose(shipped[[name, "node4"]], rows[["status", "node4"]])
