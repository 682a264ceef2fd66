"""What tests share: paths, small model builders, and a check against Monte Carlo error."""

import os
import shutil
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import microsim
from microsim.engines.protocol import VECTOR

ROOT = Path(__file__).parents[1]
SCENARIOS = ROOT / "scenarios"
BENCHMARK = ROOT / "benchmarks" / "baselines" / "illness_death.yaml"
REFERENCE = ROOT / "tests" / "reference"
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs data that cannot be shipped")

_BROWSERS = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
BROWSER = next(filter(None, map(shutil.which, _BROWSERS)), None)
QUIET_BROWSER = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
OFFICE = shutil.which("soffice")
needs_office = pytest.mark.skipif(not OFFICE, reason="needs LibreOffice")

DEAD = {"death": True}


@cache
def shipped(path):
    """A shipped scenario's model, loaded once for all the tests that only read it."""
    return microsim.load(path)


def build(**keys):
    return microsim.build(microsim.Scenario.model_validate({"horizon": 10} | keys))


def one_process(states, start=None, **keys):
    return build(processes={"p": {"start": start or next(iter(states)), "states": states}}, **keys)


def mortal(hazard, state=None, transition=None, **keys):
    """Alive, and then dead."""
    transition = {"to": "dead", "hazard": hazard} | (transition or {})
    return one_process(
        {"alive": {"transitions": [transition]} | (state or {}), "dead": DEAD}, **keys
    )


def after(time, to, **keys):
    return {"to": to, "hazard": {"family": "fixed", "time": time}} | keys


def exponential(rate):
    return {"family": "exponential", "rate": rate}


def simulate(model, patients=100_000, engine="vector", **options):
    options = {"replications": 1, "jobs": 1} | options
    return microsim.run(model, patients=patients, engine=engine, **options)


def in_machine_code(analysis, model, **options):
    """An analysis on the compiled engine, which may not leave any block to the vector engine."""
    with mock.patch.object(VECTOR, "simulate", side_effect=AssertionError("left to vector")):
        return analysis(model, engine="compiled", **{"jobs": 1} | options)


def on_each_engine(model, patients, **options):
    """The results of simpy, vector and compiled."""
    options = {"patients": patients, "replications": 1, "jobs": 1} | options
    results = [microsim.run(model, engine=engine, **options) for engine in ("simpy", "vector")]
    return [*results, in_machine_code(microsim.run, model, **options)]


def assert_same_tables(results, tables, tolerance=1e-9):
    for other in results[1:]:
        for name in tables:
            pair, label = (getattr(results[0], name), getattr(other, name)), other.plan.engine
            pd.testing.assert_frame_equal(
                *pair, rtol=tolerance, atol=tolerance, obj=f"{name} on {label}"
            )


def seeds(quick, every):
    """So many seeds, of which all but the first few are left to the slow tests."""
    return [pytest.param(s, marks=pytest.mark.slow if s >= quick else ()) for s in range(every)]


def survival_at(results, times, strategy=None):
    curve = results.survival
    curve = curve[curve["strategy"] == (strategy or curve["strategy"].iloc[0])].set_index("time")
    return curve.loc[list(times), "survival"].to_numpy()


def assert_within_error(estimate, expected, se, z=4):
    distance = np.abs(np.asarray(estimate, float) - expected)
    assert np.all(distance <= z * np.asarray(se)), f"{estimate} against {expected}, se {se}"


def assert_share(estimate, expected, n, z=4):
    expected = np.asarray(expected)
    assert_within_error(estimate, expected, np.sqrt(expected * (1 - expected) / n) + 1e-12, z)
