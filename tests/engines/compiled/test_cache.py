"""Compiled code is shared by draws, strategies, runs and workers, whatever the cache's state."""

import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from support import SCENARIOS, in_machine_code, mortal, simulate

import microsim
from microsim.engines.compiled import cache

STARTER = SCENARIOS / "illness_death.yaml"
RUN = f"""
import json, microsim
from microsim.engines.compiled import compiler
results = microsim.run({str(STARTER)!r}, patients=100, engine="compiled", jobs=1)
print(json.dumps([results.summary["cost"].tolist(), [c.cache_hits for c in compiler._compiled]]))
"""


def started(folder):
    environment = os.environ | {cache.VARIABLE: str(folder)}
    return subprocess.Popen([sys.executable, "-c", RUN], env=environment, stdout=subprocess.PIPE)


def loaded(process):
    """Whether each routine came from the cache, in a run that must give the right costs."""
    costs, hits = json.loads(process.communicate()[0])
    expected = microsim.run(STARTER, patients=100, engine="vector", jobs=1).summary["cost"]
    assert costs == pytest.approx(expected.tolist(), rel=1e-10)
    return [bool(hit) for hit in hits]


@pytest.fixture
def filled(tmp_path):
    """A cache of its own that holds the starter model."""
    simulate(STARTER, 10, "compiled")
    folder = tmp_path / "a cache é" / cache.folder().name
    # numba takes a file's time of change for its version.
    shutil.copytree(cache.folder(), folder, ignore=shutil.ignore_patterns("*.lock", "*.tmp.*"))
    return folder


def test_draws_strategies_and_new_values_share_one_compilation():
    def model(**keys):
        hazard = {"family": "loglogistic", "shape": "shape", "scale": "scale * size"}
        parameters = {"shape": 1.3, "scale": {"value": 4, "distribution": "gamma", "se": 1}}
        size = {"distribution": "uniform", "min": 1, "max": 2}
        return mortal(hazard, parameters=parameters, population={"size": size}, **keys)

    in_machine_code(microsim.run, model(), patients=10)
    before = set(cache.addresses)
    several = model(strategies={"a": {}, "b": {"set": {"shape": 1.7}}})
    in_machine_code(microsim.run, several, patients=10, set={"scale": 2.5})
    in_machine_code(microsim.psa, several, draws=5, patients=10)
    assert set(cache.addresses) == before


def test_a_new_process_compiles_nothing(filled):
    assert all(loaded(started(filled.parent)))


def test_workers_and_threads_give_the_numbers_of_one_process(monkeypatch):
    monkeypatch.setattr("microsim.engines.protocol._COMPILED_BLOCK", 500)
    model = microsim.load(STARTER)

    def summary(jobs):
        return simulate(model, 500, "compiled", replications=8, jobs=jobs).summary

    with ThreadPoolExecutor(2) as threads:
        for other in (summary(2), *threads.map(summary, [1, 1])):
            pd.testing.assert_frame_equal(summary(1), other, check_exact=True)


@pytest.mark.slow
def test_of_two_processes_that_start_together_one_compiles_each_routine(tmp_path):
    first, second = map(loaded, [started(tmp_path), started(tmp_path)])
    assert [a + b for a, b in zip(first, second, strict=True)] == [1] * len(first)


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_mended(filled, pattern):
    for file in filled.glob(f"__pycache__/{pattern}"):
        file.write_bytes(file.read_bytes()[:40])
    assert not any(loaded(started(filled.parent)))
    assert all(loaded(started(filled.parent)))


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    assert not any(loaded(started(tmp_path / "file" / "cache")))
    assert not list(Path(microsim.__file__).parent.rglob("*.nb[ic]"))


def test_only_editions_that_have_been_idle_for_a_month_are_removed(filled):
    days = {f"compiled-{'a' * 20}": 31, f"compiled-{'b' * 20}": 29, "compiled-by-me": 99}
    for name, idle in (days | {filled.name: 99}).items():
        (filled.parent / name / "__pycache__").mkdir(parents=True, exist_ok=True)
        os.utime(filled.parent / name, (time.time() - idle * 24 * 3600,) * 2)
    assert all(loaded(started(filled.parent)))
    assert {own.name for own in filled.parent.iterdir()} == {filled.name, *list(days)[1:]}
