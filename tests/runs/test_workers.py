import importlib
import itertools
import os
import sys
from types import SimpleNamespace

import pytest
from filelock import FileLock
from support import exponential, mortal
from terminal import started

import microsim
from microsim.runs import parallel

PROCESS = """
    import threading
    PRICE, LOCK = {price}, threading.Lock()
    def screen(env, patient):
        patient.add_cost("test", PRICE)
        yield env.timeout(1)
    def screen_in_turn(env, patient):
        with LOCK:
            patient.add_cost("test", PRICE)
        yield env.timeout(1)
"""


def test_workers_run_the_code_that_this_process_has(write, tmp_path, monkeypatch):
    def cost(process):
        model = mortal(exponential(0.1)).with_process(process)
        return microsim.run(model, patients=2, replications=4, jobs=2).summary["cost"].item()

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write("screening.py", PROCESS.format(price=100))
    mine = importlib.import_module("screening")
    monkeypatch.setitem(sys.modules, "screening", sys.modules.pop("screening"))
    assert cost(mine.screen) == cost(mine.screen_in_turn) == 100
    write("screening.py", PROCESS.format(price=90_000))
    importlib.reload(mine)
    assert cost(mine.screen) == cost(mine.screen_in_turn) == 90_000
    mine.PRICE = 7
    assert cost(mine.screen) == 7


ORPHAN = """
    import multiprocessing, os, sys, time
    from filelock import FileLock
    from microsim.runs.parallel import _worker_start

    def worker(lock, ready):
        first = os.getppid()
        os.getppid = lambda: first  # As on Windows.
        _worker_start(first, ())()
        with FileLock(lock):
            ready.send(True)
            time.sleep(30)

    if __name__ == "__main__":
        context = multiprocessing.get_context("spawn")
        heard, ready = context.Pipe()
        context.Process(target=worker, args=(sys.argv[1], ready)).start()
        os._exit(0 if heard.poll(60) else 1)
"""


def test_a_worker_ends_with_its_parent_even_if_getppid_never_changes(write, tmp_path):
    with started([sys.executable, write("parent.py", ORPHAN), tmp_path / "lock"]) as parent:
        assert parent.wait() == 0
    with FileLock(tmp_path / "lock", timeout=10) as lock:
        assert lock.is_locked


@pytest.mark.parametrize(("seconds", "here"), [(0.01, 6), (2.0, 1)])
def test_workers_start_only_for_work_that_repays_them(monkeypatch, seconds, here):
    clock = itertools.count(step=seconds)
    monkeypatch.setattr(parallel, "time", SimpleNamespace(perf_counter=lambda: next(clock)))
    monkeypatch.setattr(parallel, "_cores", lambda jobs: 2)
    monkeypatch.setattr(parallel, "_worker_start", lambda *_: None)
    done = list(parallel.as_finished(lambda k: (k, os.getpid()), range(6), 6, None, small=True))
    assert sorted(k for k, _ in done) == list(range(6))
    assert sum(process == os.getpid() for _, process in done) == here
