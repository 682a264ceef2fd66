import numpy as np
import pandas as pd
import pytest
from random_models import (
    random_eventful_model,
    random_model,
    random_oncology_model,
    random_scenario,
)
from support import (
    SCENARIOS,
    assert_same_tables,
    assert_within_error,
    build,
    on_each_engine,
    seeds,
    shipped,
    simulate,
)

from microsim.analyses.specification.inputs import inputs


@pytest.mark.parametrize("seed", seeds(8, 24))
def test_random_models_give_the_same_events_and_values(seed):
    assert_engines_agree(random_model(seed), 20, seed)


@pytest.mark.parametrize("cycle", [None, {"length": 1}], ids=["continuous", "cycles"])
@pytest.mark.parametrize("seed", seeds(2, 24))
def test_random_models_with_clocks_events_and_draws_agree(seed, cycle):
    assert_engines_agree(random_eventful_model(seed, cycle), 6, seed)


@pytest.mark.parametrize("seed", seeds(2, 10))
def test_the_cohort_follows_clocks_and_conditions_as_patients_do(seed):
    model = random_eventful_model(seed, {"length": 1}, for_cohort=True)
    exact, many = (simulate(model, 5000, engine).summary for engine in ("cohort", "vector"))
    for total in ("life_years", "qalys", "cost"):
        assert_within_error(many[total], exact[total], many[f"{total}_se"] + 1e-9, z=4.5)


@pytest.mark.parametrize("cycle", [None, {"length": 1}])
@pytest.mark.parametrize("seed", seeds(0, 16))
def test_random_models_with_partitions_splices_and_floors_agree(seed, cycle):
    assert_engines_agree(random_oncology_model(seed, cycle), 6, seed)


def assert_engines_agree(model, patients, seed):
    sampling = ("random", "sobol")[seed % 2]
    _, vector, _ = results = on_each_engine(
        model, patients, replications=2, seed=seed, sampling=sampling
    )
    assert_same_tables(results, ("events", "patients", "occupancy", "by_state", "costs", "summary"))

    occupancy = vector.occupancy.groupby(["strategy", "time", "process"])["proportion"]
    np.testing.assert_allclose(occupancy.sum(), 1)
    assert occupancy.min().min() >= 0
    summary, parts = vector.summary.set_index("strategy"), vector.by_state
    for (strategy, _), rows in parts.groupby(["strategy", "process"]):
        for total in ("life_years", "qalys"):
            assert rows[total].sum() == pytest.approx(summary.loc[strategy, total])
    for table in (parts, vector.costs, vector.costs_by_category):
        np.testing.assert_allclose(
            table.groupby("strategy")["cost"].sum()[summary.index], summary["cost"]
        )


def test_the_random_models_are_eventful_and_time_hazards_again():
    models = [random_model(seed) for seed in range(10)]
    assert sum(bool(model.arms[0].revisable) for model in models) >= 4
    assert np.median([len(simulate(model, 20).events) for model in models]) > 40


@pytest.mark.parametrize("path", sorted(SCENARIOS.glob("*.yaml")), ids=lambda path: path.stem)
def test_shipped_scenarios_name_every_source(path):
    assert "unsourced" not in set(inputs(shipped(path))["basis"])


@pytest.mark.parametrize("seed", range(5))
def test_reordering_the_file_and_adding_a_strategy_change_no_patient(seed):
    scenario = random_scenario(seed)
    before = simulate(build(**scenario), 200).patients.query("strategy == 'new'")
    scenario["population"] = dict(reversed(scenario["population"].items()))
    scenario["strategies"] = {"extra": {"set": {"effect": 2}}} | scenario["strategies"]
    for process in scenario["processes"].values():
        process["states"] = dict(reversed(process["states"].items()))
        for state in process["states"].values():
            transitions = state.get("transitions", [])
            if all(
                transition.get("hazard", {"family": "fixed"}).get("family") != "fixed"
                for transition in transitions
            ):
                transitions.reverse()  # Order settles ties, which only fixed times have.
    again = simulate(build(**scenario), 200).patients.query("strategy == 'new'")
    pd.testing.assert_frame_equal(
        before.reset_index(drop=True), again.reset_index(drop=True), rtol=1e-12
    )
