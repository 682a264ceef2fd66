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


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs/guides/oncology.md").read_text("utf-8").replace("\\\n", "")

    def commands(**more):
        for name, *rest in map(shlex.split, re.findall(r"^microsim (.*)", text, re.MULTILINE)):
            if name in more:
                done = cli(name, *rest, *more[name].split())
                assert done.status == 0, done.err

    return commands


def test_the_shipped_fits_are_those_of_the_guide(follow, tmp_path):
    follow(examples="", fit="--no-report")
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
def test_the_guide_ends_in_a_report_with_the_price_that_changes_the_decision(follow):
    small = "--patients 1000 --replications 2 --jobs 1"
    follow(examples="", fit="", compare=small, report=f"{small} --draws 50")
    assert len(pd.read_csv("families/compared.csv")) == 3 * 2
    assert 2000 < pd.read_csv("submission/switching_values.csv")["value"].item() < 20_000


def test_the_spliced_curve_draws_no_warning(write, tmp_path):
    text = (ROOT / "docs/guides/oncology.md").read_text("utf-8")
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
    (block,) = (b for b in re.findall(r"```yaml\n(.*?)```", text, re.DOTALL) if "splice" in b)
    assert microsim.load(write("model.yaml", block + rest)).warnings == ()


def test_the_patients_are_the_trials():
    source = pd.read_csv(REFERENCE / "trials" / "colon.csv").query("rx != 'Lev'")
    shipped = pd.read_csv(SCENARIOS / "data" / "colon_patients.csv")
    for kind, name in enumerate(("recurrence", "death"), 1):
        rows = source[source["etype"] == kind]
        assert_allclose(shipped[f"{name}_years"] * 365.25, rows["time"], atol=0.01)
        assert_allclose(shipped[[name, "node4"]], rows[["status", "node4"]])
