"""What `auto` chooses. The engines' times are stated here, so that no test depends on a clock."""

import sys
from dataclasses import replace

import pandas as pd
import pytest
from support import BENCHMARK, simulate

import microsim
from microsim.engines.protocol import COMPILED, SIMPY, VECTOR
from microsim.runs import choice
from microsim.runs.checkpoint import Checkpoint


@pytest.fixture
def taking(monkeypatch):
    """State the seconds that each engine would take, and that compiling would."""

    def state(compiling=10, **seconds):
        monkeypatch.setattr(choice._Trial, "seconds", lambda _, engine, *__: seconds[engine.name])
        monkeypatch.setattr(COMPILED, "seconds_to_start", lambda arms: compiling)

    return state


@pytest.mark.parametrize(
    ("seconds", "chosen"),
    [
        ({"simpy": 2.5}, "simpy"),
        ({"simpy": 60, "vector": 5}, "vector"),
        ({"simpy": 60, "vector": 5, "compiled": 1, "compiling": 1.5}, "compiled"),
        ({"simpy": 600, "vector": 50, "compiled": 5}, "compiled"),
        ({"simpy": 600, "vector": 50, "compiled": 70}, "vector"),
    ],
)
def test_the_engine_that_would_finish_first_is_taken_and_replayed(taking, seconds, chosen):
    taking(**seconds)
    manifest = simulate(BENCHMARK, 2000, "auto").manifest
    assert manifest["engine"] == chosen
    assert ("numba" in manifest["versions"]) == (chosen == "compiled")
    count = {600: 5, 60: 23}.get(seconds["simpy"])  # What 0.7 seconds allow, and 5 at least.
    assert manifest["simpy_replay"] == (
        count and {"patients_per_strategy": count, "identical": True}
    )


def test_a_trial_is_scaled_to_the_whole_run(monkeypatch):
    """The clock advances by a millisecond for each patient, so the run would take 4 seconds."""
    clock, honest = [0.0], SIMPY.simulate

    def timed(arm, patients):
        clock[0] += len(patients) / 1000
        return honest(arm, patients)

    monkeypatch.setattr(SIMPY, "simulate", timed)
    monkeypatch.setattr(choice.time, "process_time", lambda: clock[0])
    assert simulate(BENCHMARK, 2000, "auto").manifest["engine"] != "simpy"
    assert simulate(BENCHMARK, 1000, "auto").manifest["engine"] == "simpy"


def test_a_clock_too_coarse_for_the_first_trial_does_not_keep_simpy(monkeypatch):
    """It counts in sixty-fourths of a second, as Windows does."""
    clock, honest = [0.0], SIMPY.simulate

    def timed(arm, patients):
        clock[0] += len(patients) * 2e-5
        return honest(arm, patients)

    monkeypatch.setattr(SIMPY, "simulate", timed)
    monkeypatch.setattr(choice.time, "process_time", lambda: clock[0] * 64 // 1 / 64)
    assert simulate(BENCHMARK, 200_000, "auto").manifest["engine"] != "simpy"


def test_a_numba_that_cannot_be_loaded_leaves_the_vector_engine(monkeypatch):
    monkeypatch.setitem(sys.modules, "microsim.engines.compiled.compiler", None)
    monkeypatch.setattr(choice, "SIMPY_SECONDS", 0)
    monkeypatch.setattr(COMPILED, "seconds_to_start", lambda arms: 0)
    assert simulate(BENCHMARK, 100, "auto").manifest["engine"] == "vector"
    with pytest.raises(microsim.InputError, match="numba, which cannot be loaded"):
        simulate(BENCHMARK, 100, "compiled")


def test_the_replay_catches_times_that_drift(taking, monkeypatch):
    def drifting(arm, patients, honest=VECTOR.simulate):
        history = honest(arm, patients)
        return replace(history, time=history.time * (1 + 1e-7))

    taking(simpy=60, vector=1)
    monkeypatch.setattr(VECTOR, "simulate", drifting)
    with pytest.raises(microsim.CheckFailed, match="vector and simpy engines disagree on patient"):
        simulate(BENCHMARK, 2000, "auto")


def test_the_replay_catches_values_that_drift(taking, monkeypatch):
    def drifting(*arguments, honest=COMPILED.run):
        history = honest(*arguments)
        history.worth.totals[1] *= 1 + 1e-6
        return history

    taking(simpy=600, vector=50, compiled=5)
    monkeypatch.setattr(COMPILED, "run", drifting)
    with pytest.raises(microsim.CheckFailed, match="compiled and simpy engines disagree"):
        simulate(BENCHMARK, 2000, "auto")


def test_a_run_resumes_on_the_engine_that_began_it(taking, monkeypatch, tmp_path):
    def stop(done, total):
        raise KeyboardInterrupt

    def run(**options):
        return simulate(BENCHMARK, 500, "auto", replications=4, **options)

    monkeypatch.setattr(VECTOR, "largest_block", 500)
    taking(simpy=60, vector=1)
    whole = run()
    with pytest.raises(KeyboardInterrupt):
        run(checkpoints=tmp_path, progress=stop)
    taking(simpy=600, vector=50, compiled=5)
    kept, honest = [], Checkpoint.keep
    monkeypatch.setattr(Checkpoint, "keep", lambda *given: kept.append(honest(*given)))
    resumed = run(checkpoints=tmp_path, resume=True)
    assert (resumed.manifest["engine"], len(kept)) == ("vector", 3)
    pd.testing.assert_frame_equal(resumed.summary, whole.summary, check_exact=True)
