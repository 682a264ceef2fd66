"""Every shipped scenario and two with rarer features, through a tab with no browser."""

import asyncio
from pathlib import Path

import pytest

import microsim
from microsim.errors import Stopped
from microsim.explore import jobs
from microsim.explore.explorer import VIEWS, Explorer
from microsim.explore.pool import WorkerPool
from microsim.model.labels import strategy_label

SCENARIOS = [*microsim.examples().values(), *sorted(Path(__file__).parent.glob("*.yaml"))]


@pytest.fixture(scope="module")
def workers():
    """One loop and pool for every scenario, since a worker takes seconds to start."""
    with asyncio.Runner() as runner:
        yield runner, (pool := WorkerPool(jobs.prepare))
        runner.run(pool.close())


async def tour(path, pool):
    changed = asyncio.Event()
    explorer = Explorer(path, pool, 1, changed.set)

    async def until(condition):
        while not condition():
            await changed.wait()
            changed.clear()
            assert [problem for p in explorer.panels.values() for problem in p.problems] == []

    try:
        await until(lambda: explorer.fields)
        typed = {"Patients per replication": "100", "Replications": "2", "Threshold": "12345"}
        keys = {field.label.split(" (")[0]: field.key for field in explorer.fields}
        keys = {keys[label]: text for label, text in typed.items() if label in keys}
        explorer.change(keys, list(explorer.base.scenario.input_sets)[:1])
        await until(lambda: explorer.results)
        assert explorer.results.model.threshold == 12345
        strategy = strategy_label(explorer.base, explorer.base.strategies[-1])
        choices = {"states": [strategy], "patient": [3]}
        for panel in (*VIEWS, "patient"):
            explorer.look_at(panel, *choices.get(panel, ()))
            await until(
                lambda panel=panel: panel in explorer._tasks and explorer._tasks[panel].done()
            )
            assert panel == "plane" or ("<img" in explorer.panels[panel].html) == (
                panel == "diagram" or explorer.base.horizon > 0
            )
        explorer.request("psa", draws=3)
        if explorer.results.model.uncertainty:
            await until(lambda: "psa" in explorer.analyses)
            assert explorer.analyses["psa"].plan.draws == 3
        else:
            with pytest.raises(Stopped, match="No input is uncertain"):
                await explorer._tasks["psa"]
    finally:
        explorer.close()


@pytest.mark.slow
@pytest.mark.parametrize("path", SCENARIOS, ids=lambda path: path.stem)
def test_a_scenario_can_be_changed_and_seen(path, workers):
    runner, pool = workers
    runner.run(asyncio.wait_for(tour(path, pool), 600))
