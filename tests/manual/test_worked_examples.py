"""Run the worked examples, and hold their page and the shipped files to the results."""

import json
import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import REFERENCE, ROOT, SCENARIOS, assert_within_error

PAGE = (ROOT / "docs/evidence/worked-examples.md").read_text("utf-8")
SECTIONS = PAGE.split("\n## ")
DATA = SCENARIOS / "data"


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Run a section's commands in a copy of the scenarios, and give the section's text."""
    shutil.copytree(SCENARIOS, tmp_path / "scenarios")
    monkeypatch.chdir(tmp_path)

    def section(heading):
        (text,) = (text for text in SECTIONS if text.startswith(heading))
        for command in re.findall(r"^microsim (.*)", text.replace("\\\n", ""), re.MULTILINE):
            quick = ["--engine", "vector", "--jobs", "1"] if not command.startswith("fit") else []
            done = cli(*shlex.split(command), "--no-report", *quick)
            assert done.status == 0, done.err
        return text

    return section


def same_fit(written, shipped):
    new, old = (json.loads(file.read_text("utf-8")) for file in (written, DATA / shipped))
    assert_allclose([*new["coefficients"].values()], [*old["coefficients"].values()], 1e-4, 1e-5)
    assert_allclose(new["covariance"], old["covariance"], 1e-2, 1e-7)
    assert (new["family"], new["source"]) == (old["family"], old["source"])


def page_shows(text, rows, label):
    """The page's row of "model (observed)" percentages, to within its rounding."""
    line = next(line for line in text.splitlines() if line.startswith(f"| {label} |"))
    shown = np.array(re.findall(r"([\d.]+) \(([\d.]+)\)", line), float)
    assert_allclose(shown, 100 * rows[["predicted", "observed"]], atol=0.051)


@pytest.mark.slow
def test_the_colon_trial(follow, tmp_path):
    text, fits = follow("The colon trial"), tmp_path / "outputs" / "colon" / "fits"
    same_fit(fits / "entry_to_recur_mixture_cure_loglogistic.json", "colon_recurrence.json")
    same_fit(fits / "entry_to_death_exponential.json", "colon_death_without_recurrence.json")
    same_fit(fits / "recur_to_death_gompertz.json", "colon_death_after_recurrence.json")
    for arm in ("Obs", "Lev", "Lev_5FU"):
        shipped = pd.read_csv(DATA / f"colon_observed_{arm}.csv")
        assert_allclose(pd.read_csv(fits.parent / f"observed_{arm}.csv"), shipped)
    written = pd.read_csv("outputs/colon_check/validation.csv").query("time <= 7")
    table = pd.read_csv("outputs/colon_adjuvant/validation.csv")
    for rows in (written, table):
        assert len(rows) == 3 * 2 * 7
        assert rows["predicted"].between(rows["observed_lower"], rows["observed_upper"]).all()
    for cohort, rows in table.groupby("cohort"):
        page_shows(text, rows, cohort)


@pytest.mark.slow
def test_external_validation(follow, tmp_path):
    text = follow("External validation")
    same_fit(tmp_path / "outputs/rotterdam/gengamma.json", "rotterdam_recurrence_free.json")
    table = pd.read_csv("outputs/gbsg/validation.csv")
    page_shows(text, table, "Model (observed)")
    assert f"(p = {table['p_value'][0]:.2f})" in text and set(table["cohort_verdict"]) == {"miss"}
    drawn = pd.read_csv("outputs/gbsg_draws/validation.csv").set_index("time").loc[5]
    assert f"(p = {drawn['p_value']:.2f}," in text
    assert f"{drawn['predicted_lower']:.1%} to {drawn['predicted_upper']:.1%}" in text
    scores = pd.read_csv("outputs/gbsg_draws/risk_scores.csv").set_index("time").loc[5]
    assert f"slope is {scores['slope']:.2f}" in text
    assert f"concordance {scores['concordance']:.2f}" in text

    # The same prediction with no simulation, from SciPy and the coefficients alone.
    mu, log_sigma, q, *effects = json.loads(
        (DATA / "rotterdam_recurrence_free.json").read_text("utf-8")
    )["coefficients"].values()
    g = pd.read_csv(DATA / "gbsg.csv")
    sizes = g["size"].between(21, 50), g["size"] > 50
    x = [
        g["hormon"],
        g["age"],
        g["meno"],
        *sizes,
        g["grade"].clip(2),
        np.log(g["nodes"]),
        np.log1p(g["pgr"]),
    ]
    power = q / np.exp(log_sigma)
    scale = np.exp(mu + effects @ np.array(x, float)) * (q * q) ** (1 / power)
    law = stats.gengamma(q**-2, power, scale=scale)
    exact = np.array([law.sf(365.25 * time).mean() for time in table["time"]])
    assert_within_error(table["predicted"], exact, np.sqrt(exact * (1 - exact) / 50_000))


def test_every_shipped_data_file_is_credited():
    note = (DATA / "README.md").read_text("utf-8")
    assert [file.name for file in DATA.iterdir() if f"`{file.name}`" not in note] == ["README.md"]


def test_the_shipped_data_are_derived_as_their_note_says():
    trials = REFERENCE / "trials"
    source = pd.read_csv(trials / "rotterdam.csv").query("nodes > 0")
    shipped = pd.read_csv(DATA / "rotterdam_node_positive.csv")
    assert_allclose(
        shipped["rfstime"], source["rtime"].where(source["recur"] == 1, source["dtime"])
    )
    assert_allclose(shipped["status"], source["recur"] | source["death"])
    assert_allclose(shipped["log_nodes"], np.log(source["nodes"]), atol=1e-6)
    assert_allclose(shipped["log_pgr"], np.log1p(source["pgr"]), atol=1e-6)
    deaths = pd.read_csv(trials / "colon.csv").query("etype == 2 and rx == 'Obs'")
    observed = pd.read_csv(DATA / "colon_observed_Obs.csv")
    assert_allclose(observed["time"] * 365.25, deaths["time"], atol=0.51)
    assert_allclose(observed["event"], deaths["status"])
