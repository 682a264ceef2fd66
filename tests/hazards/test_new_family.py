"""The manual's recipe for a new family, as one more file in `hazards/`."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import ROOT, assert_within_error

from microsim.hazards import forms
from microsim.hazards.forms import FORMS, standard_forms, try_rescaling

PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
(RAYLEIGH,) = (b for b in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL) if "Rayleigh" in b)
USE = """
import microsim
fits = microsim.fit_survival("data.csv", families="rayleigh", time_unit="years")
fits.save(".", report=False)
for hazard in ({"family": "rayleigh", "slope": 0.01}, {"fit": "rayleigh.json"}):
    states = {"alive": {"transitions": [{"to": "dead", "hazard": hazard}]}, "dead": {"death": True}}
    scenario = microsim.Scenario(horizon=99, processes={"p": {"start": "alive", "states": states}})
    row = microsim.run(scenario, patients=2000, engine="vector", jobs=1).summary.iloc[0]
    print(row["life_years"], row["life_years_se"])
"""


def test_one_file_is_fitted_and_simulated(tmp_path):
    shutil.copytree(ROOT / "microsim", tmp_path / "microsim")
    (tmp_path / "microsim" / "hazards" / "rayleigh.py").write_text(RAYLEIGH)
    times = np.random.default_rng(1).rayleigh(10, 2000)
    pd.DataFrame({"time": times, "event": 1}).to_csv(tmp_path / "data.csv", index=False)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", USE], cwd=tmp_path, env=environment)
    best = 2 / np.mean(times**2)
    assert pd.read_csv(tmp_path / "estimates.csv")["estimate"][0] == pytest.approx(best, rel=1e-6)
    means, errors = np.array(printed.split(), float).reshape(2, 2).T
    assert_within_error(means, np.sqrt(np.pi / 2 / np.array([0.01, best])), errors)


@pytest.mark.parametrize(
    ("fact", "slip", "message"),
    [
        ("slope - 2 * np.log", "slope + np.log", "does not give the same curve"),
        ("rescale=", "# rescale=", "rescale"),
        ("guess=", "# guess=", "guess"),
        ("domains =", "# domains =", "lacks a method or a domain"),
        ("def hazard", "def rate", "lacks a method or a domain"),
    ],
)
def test_an_incomplete_family_fails_at_once(monkeypatch, fact, slip, message):
    for register in ("FAMILIES", "FORMS"):
        monkeypatch.setattr(forms, register, dict(getattr(forms, register)))
    with pytest.raises(TypeError, match=message):
        exec(RAYLEIGH.replace(fact, slip), {})


@pytest.mark.parametrize("name", standard_forms())
def test_rescaling_keeps_the_curve_of_every_family(name):
    try_rescaling(FORMS[name])  # It raises if not.
