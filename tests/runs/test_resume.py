import errno
import json
import os
import shutil
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from support import BENCHMARK, DEAD, REFERENCE, ROOT, SCENARIOS, exponential, mortal, one_process
from terminal import press_ctrl_c, started

import microsim
from microsim.engines.protocol import SIMPY, VECTOR
from microsim.runs import checkpoint, runner
from microsim.runs.checkpoint import Checkpoint

ILLNESS = SCENARIOS / "illness_death.yaml"
SMALL = ("--patients", 70, "--replications", 5, "--engine", "vector", "--jobs", 1, "--no-report")


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    for engine in (SIMPY, VECTOR):
        monkeypatch.setattr(engine, "largest_block", 40)
    monkeypatch.setattr(runner, "_MERGED_EVERY", 3)


@pytest.fixture
def interrupt(monkeypatch):
    """Press Ctrl-C after this many writes. Gives the list of spans written."""
    honest, written = Checkpoint.keep, []

    def after(count):
        def keep(self, plan, span, subtotal):
            honest(self, plan, span, subtotal)
            written.append(span)
            if len(written) == count:
                raise KeyboardInterrupt

        monkeypatch.setattr(Checkpoint, "keep", keep)
        return written

    return after


def tables(folder):
    found = {file.name: file.read_bytes() for file in folder.glob("*.csv")}
    assert len(found) > 5
    return found


def clinic():
    waiting = {"costs": {"c": 10}, "transitions": [{"to": "in", "wait_for": "bed"}]}
    treated = {"transitions": [{"to": "dead", "hazard": exponential("mu")}]}
    return one_process(
        {"waiting": waiting, "in": treated, "dead": DEAD},
        parameters={"beds": 2, "mu": {"value": 1, "distribution": "gamma", "se": 0.1}},
        resources={"bed": {"capacity": "beds"}},
        arrivals={"rate": 3, "period": 2},
        strategies={"two": {}, "three": {"set": {"beds": 3}}},
    )


@pytest.mark.parametrize("writes", [1, 4, 6, 12])
@pytest.mark.parametrize("command", [("run",), ("psa", "--draws", 2)])
def test_resuming_gives_the_same_bytes_and_repeats_no_block(
    cli, tmp_path, interrupt, command, writes
):
    assert cli(*command, ILLNESS, *SMALL, "--out", tmp_path / "whole").status == 0
    written, again = interrupt(writes), (*command, ILLNESS, *SMALL, "--out", tmp_path / "a")
    stopped = cli(*again)
    assert stopped.status == 130 and "--resume" in stopped.err
    assert cli(*again, "--resume").status == 0
    assert tables(tmp_path / "a") == tables(tmp_path / "whole")
    assert len(written) == len(set(written))
    assert not (tmp_path / "a" / "checkpoints").exists()


@pytest.mark.parametrize(
    "analysis",
    [
        lambda **k: microsim.run(clinic(), replications=8, **k),
        lambda **k: microsim.psa(clinic(), 4, replications=2, **k),
        lambda **k: microsim.run(
            SCENARIOS / "hcc_treatment.yaml", patients=20, engine="vector", **k
        ),
        lambda **k: microsim.run(
            REFERENCE / "language" / "events.yaml", patients=20, engine="vector", **k
        ),
        lambda **k: microsim.run(ILLNESS, patients=100, precision=1100, **k),
        lambda **k: microsim.psa(ILLNESS, 2, patients=10, precision=1100, **k),
    ],
    ids=["queue", "queue psa", "cohorts", "events", "precision", "psa precision"],
)
def test_every_kind_of_run_resumes(tmp_path, interrupt, analysis):
    written = interrupt(0)
    whole = analysis(jobs=1, checkpoints=tmp_path / "whole")
    whole.save(tmp_path / "whole", report=False)
    count = len(written)
    written.clear()
    interrupt(count - 1)
    with pytest.raises(KeyboardInterrupt):
        analysis(jobs=1, checkpoints=tmp_path / "a")
    analysis(jobs=1, checkpoints=tmp_path / "a", resume=True).save(tmp_path / "a", report=False)
    assert tables(tmp_path / "a") == tables(tmp_path / "whole")
    assert len(written) <= count


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (("--seed", 2), "--seed"),
        (("--patients", 71), "--patients"),
        (("--set", "u_early=0.7"), "--set"),
        ("hcc_treatment.yaml", "the file hcc_treatment.yaml"),
        ("data/japan_2000.csv", "the file japan_2000.csv"),
    ],
)
def test_a_changed_run_is_refused_and_its_blocks_stay(cli, tmp_path, interrupt, change, named):
    microsim.copy_examples(tmp_path, "hcc_treatment")
    command = ("run", tmp_path / "hcc_treatment.yaml", *SMALL, "--out", tmp_path / "out")
    interrupt(1)
    assert cli(*command).status == 130
    if isinstance(change, str):
        (tmp_path / change).write_bytes((tmp_path / change).read_bytes() + b"\n")
        change = ()
    refused = cli(*command, *change, "--resume")
    assert refused.status == 2 and f"a change in {named}." in refused.err
    assert len(list(tmp_path.glob("out/checkpoints/*/*.json.gz"))) == 1


def test_numpy_integers_can_be_kept_and_saved(tmp_path, interrupt):
    draws, cost, precision = np.array([101, 7, 10**6])
    options = {"patients": 2, "set": {"drug_cost": cost}, "precision": precision, "jobs": 1}
    written = interrupt(2)
    with pytest.raises(KeyboardInterrupt):
        microsim.psa(ILLNESS, draws, checkpoints=tmp_path, **options)
    result = microsim.psa(ILLNESS, draws, checkpoints=tmp_path, resume=True, **options)
    result.save(tmp_path, report=False)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert (manifest["draws"], manifest["set"]) == (101, {"drug_cost": 7})
    assert len(written) == len(set(written))


def test_changed_python_code_is_refused(tmp_path, interrupt):
    def run(fee):
        def visit(env, patient):
            yield env.timeout(1)
            patient.add_cost("visit", fee)

        model = mortal(exponential(0.1)).with_process(visit)
        return microsim.run(model, patients=5, jobs=1, checkpoints=tmp_path, resume=True)

    interrupt(2)
    with pytest.raises(KeyboardInterrupt):
        run(100)
    with pytest.raises(microsim.InputError, match="Python code has changed"):
        run(101)
    assert run(100).summary["patients"][0] == 50


def test_an_edited_process_is_refused_though_the_first_block_is_the_same(tmp_path, interrupt):
    def cheap(env, patient):
        yield env.timeout(0)
        patient.add_cost("rare", 100 * (patient.replication == 1))

    def dear(env, patient):
        yield env.timeout(0)
        patient.add_cost("rare", 900 * (patient.replication == 1))

    def run(process):
        model = mortal(exponential(0.1)).with_process(process, name="visit")
        return microsim.run(model, patients=5, jobs=1, checkpoints=tmp_path, resume=True)

    interrupt(2)
    with pytest.raises(KeyboardInterrupt):
        run(cheap)
    with pytest.raises(microsim.InputError, match="a change in the Python processes"):
        run(dear)
    assert run(cheap).summary["cost"][0] == 10


def test_another_run_in_the_folder_destroys_nothing(cli, tmp_path, interrupt):
    written, command = interrupt(6), ("run", ILLNESS, *SMALL, "--out", tmp_path)
    assert cli(*command).status == 130
    interrupt(7)
    assert cli(*command).status == 130  # Without --resume, by mistake.
    assert cli(*command, "--seed", 9).status == 0
    (notes := next(tmp_path.glob("checkpoints/*")) / "notes.txt").write_text("mine")
    written.clear()
    interrupt(0)
    assert cli(*command, "--resume").status == 0
    assert written[0] == range(180, 210)  # The sixth block, as each replication is cut in two.
    assert list(tmp_path.glob("checkpoints/*/*")) == [notes]


def test_damaged_blocks_are_simulated_again(cli, tmp_path, interrupt):
    cli("run", ILLNESS, *SMALL, "--out", tmp_path / "whole")
    command = ("run", ILLNESS, *SMALL, "--out", tmp_path / "a")
    interrupt(6)
    cli(*command)
    merged, block, _ = sorted(tmp_path.glob("a/checkpoints/*/*.gz"))
    merged.write_bytes(merged.read_bytes()[:-9])
    block.write_bytes(b"")
    assert cli(*command, "--resume").status == 0
    assert tables(tmp_path / "a") == tables(tmp_path / "whole")


def test_a_later_format_is_refused(cli, tmp_path, interrupt):
    interrupt(1)
    cli(*(command := ("run", ILLNESS, *SMALL, "--out", tmp_path)))
    [header] = tmp_path.glob("checkpoints/*/run.json")
    header.write_text(json.dumps({"format": 2}))
    assert "Upgrade microsim" in cli(*command, "--resume").err


@pytest.mark.parametrize("failing", ["a block", "the tables"])
def test_a_full_disk_loses_nothing(cli, tmp_path, monkeypatch, interrupt, failing):
    cli("run", ILLNESS, *SMALL, "--out", tmp_path / "whole")
    command, honest = ("run", ILLNESS, *SMALL, "--out", tmp_path / "a"), checkpoint._write

    def full(*arguments, **_):
        if failing == "a block" and len(written) < 2:
            return honest(*arguments, durable=False)
        raise OSError(errno.ENOSPC, "No space left on device")

    written = interrupt(0)
    with monkeypatch.context() as disk:
        name = "runs.checkpoint._write" if failing == "a block" else "report.result.write_csv"
        disk.setattr(f"microsim.{name}", full)
        stopped = cli(*command)
    assert stopped.status == 2 and "No space left" in stopped.err and "--resume" in stopped.err
    assert cli(*command, "--resume").status == 0
    assert tables(tmp_path / "a") == tables(tmp_path / "whole")
    assert len(written) == len(set(written))


def test_a_dead_worker_is_explained_and_its_run_resumes(tmp_path):
    fatal = tmp_path / "fatal"

    def die(env, patient):
        yield env.timeout(0)
        if patient.replication == 9 and fatal.exists():
            time.sleep(0.2)
            os._exit(1)

    def run(**options):
        model = mortal(exponential(0.1)).with_process(die)
        return microsim.run(model, patients=5, replications=12, **options)

    fatal.touch()
    with pytest.raises(microsim.Stopped, match=r"(?s)worker process died.*--resume"):
        run(jobs=2, checkpoints=tmp_path)
    assert list(tmp_path.glob("checkpoints/*/*.gz"))
    fatal.unlink()
    assert run(jobs=1, checkpoints=tmp_path, resume=True).summary.equals(run(jobs=1).summary)


SPAWNED = """
from joblib.externals.loky.backend.context import set_start_method
from microsim.cli import main

if __name__ == "__main__":
    set_start_method("spawn")
    main()
"""


def test_a_real_run_with_spawned_workers_survives_ctrl_c_and_a_kill(cli, tmp_path, monkeypatch):
    monkeypatch.undo()
    (folder := tmp_path / "mes données").mkdir()
    (folder / "start.py").write_text(SPAWNED)
    scenario, out = shutil.copy(BENCHMARK, folder / "modèle a.yaml"), folder / "résultats ici"
    size = ("--patients", "200000", "--replications", "10", "--engine", "vector", "--no-report")
    command = ("run", scenario, *size, "--out", out, "--resume")

    def blocks():
        return len(list(out.glob("checkpoints/*/*.gz")))

    for killed in (False, True):
        before = blocks()
        with started([sys.executable, folder / "start.py", *command, "--jobs", "2"]) as process:
            while blocks() == before:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.005)
            (held := psutil.Process(process.pid)).suspend()
            second = cli(*command)
            # Ctrl-C reaches the workers too. A kill does not, and they must not outlive it, or
            # they would hold its pipes open.
            if killed:
                process.kill()
            else:
                press_ctrl_c(process)
                held.resume()
            said = process.communicate(timeout=60)[1]
        assert second.status == 2 and "another microsim command" in second.err
        if not killed:
            assert process.returncode == 130 and "--resume" in said and "Traceback" not in said
    assert cli(*command, "--jobs", 1).status == 0
    assert cli("run", scenario, *size, "--jobs", 1, "--out", tmp_path / "whole").status == 0
    assert tables(out) == tables(tmp_path / "whole")
    assert [file.name for file in out.glob(".*")] == [".microsim-files.json"]


def test_a_checkpoint_of_format_1_still_resumes(cli, tmp_path, interrupt):
    shutil.copytree(ROOT / "tests" / "runs" / "format_1", tmp_path / "a")
    written, command = interrupt(0), ("run", tmp_path / "a" / "scenario.yaml", "--no-report")
    assert cli(*command, "--jobs", 1, "--out", tmp_path / "a", "--resume").status == 0
    assert written == [range(2000, 3000)]
    whole = microsim.run(command[1], jobs=1)
    for name in ("summary", "survival", "costs", "event_counts", "convergence"):
        saved = pd.read_csv(tmp_path / "a" / f"{name}.csv")
        pd.testing.assert_frame_equal(saved, getattr(whole, name), rtol=1e-9, check_dtype=False)


@pytest.mark.parametrize("interacting", [False, True])
def test_outcomes_and_subgroups_outlast_a_stop(cli, tmp_path, interrupt, interacting):
    (scenario := tmp_path / "s.yaml").write_text(
        f"extends: {json.dumps(str(ILLNESS))}\n"
        "population: {old: {distribution: bernoulli, p: 0.4}}\n"
        "outcomes: {episodes: {at_end: episodes}}\nsubgroups: {old: old}\n"
        + "arrivals: {rate: 20, period: 1}\n"
        * interacting
    )
    command = ("run", scenario, *(("--jobs", 1, "--no-report") if interacting else SMALL))
    assert cli(*command, "--out", tmp_path / "whole").status == 0
    interrupt(5)
    assert cli(*command, "--out", tmp_path / "a").status == 130
    assert cli(*command, "--out", tmp_path / "a", "--resume").status == 0
    assert "subgroup_outcomes.csv" in tables(tmp_path / "a")
    assert tables(tmp_path / "a") == tables(tmp_path / "whole")
