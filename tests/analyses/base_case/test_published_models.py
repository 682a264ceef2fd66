"""The shipped scenarios against exact solutions that share no code with the engines."""

import numpy as np
import pandas as pd
import pytest
from exact_hcc import exact_hcc_survival
from support import (
    BENCHMARK,
    REFERENCE,
    SCENARIOS,
    assert_share,
    assert_within_error,
    simulate,
    survival_at,
)

YEARS = range(1, 11)
TREATMENTS = ["resection", "ablation", "ablation_tace", "tace", "haic"]


def test_hcc_survival():
    results = simulate(SCENARIOS / "hcc_treatment.yaml", 60_000)
    for first, strategy in enumerate(TREATMENTS):
        assert_share(survival_at(results, YEARS, strategy), exact_hcc_survival(first), 60_000)
    missed = results.validation.query("verdict != 'within'")["cohort"]
    assert set(missed) == {"Ishida ablation", "Nishikawa resection", "Takayasu TACE"}
    assert set(results.incremental["strategy"]) == {"resection", "ablation"}


def test_hcc_resections_stop_at_two_and_at_decompensation():
    events = simulate(SCENARIOS / "hcc_treatment.yaml", 3000).events.query(
        "strategy == 'resection'"
    )
    resections = events.query("to == 'resection_recurrence'").set_index("patient")["time"]
    decompensation = events.query("to == 'decompensated'").set_index("patient")["time"]
    assert len(resections) > 50
    assert resections.index.is_unique
    assert not (resections > decompensation.reindex(resections.index)).any()


def test_the_exact_hcc_solution_is_the_reference_one():
    reference = pd.read_csv(REFERENCE / "hcc_exact_survival.csv").set_index("strategy")
    for first, strategy in enumerate(TREATMENTS):
        np.testing.assert_allclose(
            exact_hcc_survival(first), reference.loc[strategy, "survival"], atol=1e-5
        )


@pytest.mark.parametrize(("engine", "patients"), [("vector", 1_000_000), ("simpy", 4000)])
def test_the_benchmark_model_matches_its_renewal_equations(write, engine, patients):
    scenario = write("s.yaml", f"extends: {BENCHMARK}\ndiscount: {{method: continuous}}")
    summary = simulate(scenario, patients, engine).summary
    exact = {
        "life_years": [16.224506, 17.739153],
        "qalys": [9.354229, 10.187177],
        "cost": [38841.99, 66938.71],
    }
    for total, values in exact.items():
        assert_within_error(summary[total], values, summary[f"{total}_se"])


def test_cirrhosis_progression():
    results = simulate(SCENARIOS / "cirrhosis_progression.yaml", 400_000)
    man = results.occupancy.query(
        "strategy == 'man_to_65' and time in (12, 24) and state != 'cirrhosis'"
    )
    assert_within_error(
        man["proportion"], [0.162, 0.071, 0.250, 0.161], man["proportion_se"] + 0.0005 / 4
    )
    # An exponential's mean stay is the time at risk over the number who leave.
    years = results.by_state.query("state == 'cirrhosis'").set_index("strategy")["life_years"]
    left = (
        results.event_counts.query("`from` == 'cirrhosis'").groupby("strategy")["per_patient"].sum()
    )
    for profile, months in (("man_over_65_comorbid", 24.06), ("woman_to_65_alcohol", 172.4)):
        assert_within_error(
            12 * years[profile] / left[profile], months, months / np.sqrt(400_000 * left[profile])
        )


def test_liver_competing_risks():
    final = simulate(SCENARIOS / "liver_competing_risks.yaml", 1_000_000).occupancy.query(
        "time == 1"
    )
    shares = final.groupby("strategy")["proportion"].agg(list)
    assert_share(
        shares["published"], [0.640949, 0.208437, 0.029615, 0.006234, 0.106612, 0.008153], 1e6
    )
    assert_share(shares["maximum_likelihood"], np.array([204, 20, 8, 2, 70, 6]) / 310, 1e6)
