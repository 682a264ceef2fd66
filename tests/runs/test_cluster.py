import json
import os
import shutil
import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from support import ROOT, SCENARIOS, exponential, mortal

import microsim
from microsim.engines.protocol import SIMPY, VECTOR
from microsim.runs import cluster, parallel
from microsim.runs.checkpoint import Checkpoint

distributed = pytest.importorskip("distributed")
# Before Python 3.13, Dask on Windows waits for five readings of the clock in one tick. Windows' own
# clock ticks 64 times a second, but Wine's far more often, so `distributed.metrics.time()` spins.
pytestmark = pytest.mark.skipif(
    sys.platform == "win32"
    and sys.version_info < (3, 13)
    and len({time.time() for _ in range(100)}) > 20,
    reason="Dask's clock never starts under Wine",
)


@pytest.fixture
def dask(tmp_path):
    """A real scheduler and two real workers, on this machine only, in an empty folder."""
    (home := tmp_path / "cluster").mkdir()
    started, contact = [], home / "scheduler.json"

    def start(*arguments):
        local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        started.append(
            subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", contact],
                cwd=home,
                env=os.environ | {"PYTHONPATH": str(ROOT), "DASK_TEMPORARY_DIRECTORY": str(home)},
                stderr=subprocess.DEVNULL,
            )
        )

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        with distributed.Client(scheduler_file=contact, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield SimpleNamespace(
            address=json.loads(contact.read_text())["address"],
            scheduler=started[0],
            workers=started[1:],
        )
    finally:
        for process in started:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_cluster_gives_a_local_runs_tables_whatever_dies(dask, tmp_path, monkeypatch, cli):
    for engine in (SIMPY, VECTOR):
        monkeypatch.setattr(engine, "largest_block", 50)
    honest, kept, victims = Checkpoint.keep, [], {}

    def keep(*arguments):
        honest(*arguments)
        kept.append(arguments[2])
        if victim := victims.get(len(kept)):
            victim.kill()

    monkeypatch.setattr(Checkpoint, "keep", keep)
    microsim.copy_examples(tmp_path / "mine", "hcc_treatment")
    model = microsim.load(tmp_path / "mine" / "hcc_treatment.yaml")
    shutil.rmtree(tmp_path / "mine")
    size = {"patients": 100, "replications": 8, "engine": "vector"}
    local = microsim.run(model, jobs=1, **size).tables()

    def assert_as_local(results):
        assert [
            name for name, table in results.tables().items() if not table.equals(local[name])
        ] == []

    victims[3] = dask.workers[0]
    assert_as_local(microsim.run(model, scheduler=dask.address, checkpoints=tmp_path / "a", **size))
    assert dask.workers[0].poll() is not None and len(kept) == 16

    # The one worker left still does the work, and not this process.
    here = os.getpid()

    def elsewhere(env, patient):
        yield env.timeout(0)
        patient.add_cost("remote", os.getpid() != here)

    followed = mortal(exponential(0.1)).with_process(elsewhere)
    remote = microsim.run(followed, patients=1, replications=1, scheduler=dask.address)
    assert remote.summary["cost"][0] == 1

    psa = ("psa", SCENARIOS / "illness_death.yaml", "--draws", 4, "--patients", 30, "--no-report")
    for name, where in (("here", ("--jobs", 1)), ("there", ("--scheduler", dask.address))):
        assert cli(*psa, *where, "--out", tmp_path / name).status == 0
    assert (tmp_path / "here/draws.csv").read_bytes() == (tmp_path / "there/draws.csv").read_bytes()

    with monkeypatch.context() as upgraded:
        upgraded.setattr(parallel, "__version__", "99")
        with pytest.raises(microsim.InputError, match="one version everywhere"):
            microsim.run(model, scheduler=dask.address, **size)

    class NeedsAMissingPackage:
        def __reduce__(self):
            return __import__, ("not_installed_on_the_workers",)

    with pytest.raises(microsim.Stopped, match="not_installed_on_the_workers"):
        list(parallel.as_finished(NeedsAMissingPackage(), [1], 1, None, dask.address))

    victims[len(kept) + 2] = dask.scheduler
    with pytest.raises(microsim.Stopped, match=r"(?s)scheduler was lost.*--resume"):
        microsim.run(model, scheduler=dask.address, checkpoints=tmp_path / "b", **size)
    assert_as_local(microsim.run(model, jobs=1, checkpoints=tmp_path / "b", resume=True, **size))


def test_a_scheduler_that_does_not_answer(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*silent.getsockname())
        result = cli(
            "run", SCENARIOS / "illness_death.yaml", "--scheduler", address, "--out", tmp_path
        )
    assert result.status == 2 and f"no Dask scheduler answers at '{address}'" in result.err


@pytest.mark.slow
def test_a_posterior_from_a_cluster_is_that_of_one_core(dask):
    seen = {"kind": "internal", "measure": "survival", "rows": [{"at": 1, "events": 6, "n": 10}]}
    model = mortal(exponential("rate"), horizon=1, parameters={"rate": 1}, validation={"a": seen})
    options = {"method": "bayes", "draws": 100, "engine": "vector", "patients": 200}
    here, there = (
        microsim.calibrate(model, {"rate": (0.1, 2)}, **options, **where).posterior
        for where in ({"jobs": 1}, {"scheduler": dask.address})
    )
    assert here.equals(there)
