"""Every shipped scenario, through all that a tab does but the browser."""

import asyncio

import pytest

import microsim
from microsim.explore import jobs
from microsim.explore.explorer import VIEWS, Explorer
from microsim.explore.pool import Pool


async def tour(path):
    pool, changed = Pool(jobs.prepare), asyncio.Event()
    explorer = Explorer(path, pool, 1, changed.set)

    async def until(condition):
        while not condition():
            await changed.wait()
            changed.clear()
            assert [problem for p in explorer.panels.values() for problem in p.problems] == []

    try:
        await until(lambda: explorer.fields)
        typed = {("run", "patients"): "100", ("run", "replications"): "2"}
        typed |= {("discount", "effects"): "0.11"}
        keys = {field.key: typed[field.path] for field in explorer.fields if field.path in typed}
        explorer.change(keys, list(explorer.base.scenario.input_sets)[:1])
        await until(lambda: explorer.results)
        assert explorer.results.plan.replications == 2
        choices = {"states": explorer.base.strategies[-1:], "patient": [3]}
        for panel in (*VIEWS, "patient"):
            explorer.look_at(panel, *choices.get(panel, ()))
            await until(
                lambda panel=panel: panel in explorer._tasks and explorer._tasks[panel].done()
            )
            assert panel == "plane" or "<img" in explorer.panels[panel].html
        explorer.request("psa", draws=3)
        await until(lambda: "psa" in explorer.analyses)
        assert explorer.analyses["psa"].plan.draws == 3
    finally:
        explorer.close()
        await pool.close()


@pytest.mark.slow
@pytest.mark.parametrize("name", microsim.examples())
def test_a_shipped_scenario_can_be_changed_and_seen(name):
    asyncio.run(asyncio.wait_for(tour(microsim.examples()[name]), 600))
