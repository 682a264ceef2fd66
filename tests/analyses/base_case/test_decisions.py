import itertools
import random

import numpy as np
import pytest
from support import BENCHMARK, mortal, one_process, simulate

import microsim
from microsim.analyses.base_case.words import cautions, headline
from microsim.outcomes.incremental import frontier


def certain(outcomes, **keys):
    """Strategies with a given cost and QALYs."""
    strategies = {name: {"set": {"c": c, "q": q}} for name, (c, q) in outcomes.items()}
    state = {"utility": "q / 10", "on_entry": {"costs": {"all": "c"}}}
    return simulate(
        one_process({"a": state}, parameters={"c": 0, "q": 0}, strategies=strategies, **keys), 2
    )


def test_the_teaching_example_of_the_va_health_economics_resource_center():
    outcomes = {
        "UC": (5000, 1),
        "A": (12000, 1.5),
        "B": (10000, 2),
        "C": (25000, 3),
        "D": (35000, 4),
        "E": (55000, 5),
    }
    results = certain(outcomes, threshold=15_000)
    table = results.incremental.set_index("strategy")
    assert table["icer"].dropna().to_dict() == pytest.approx({"B": 5000, "D": 12500, "E": 20000})
    assert table.query("status != 'frontier'")["status"].to_dict() == {
        "A": "dominated",
        "C": "extendedly_dominated",
    }
    assert results.summary["nmb"].tolist() == pytest.approx(
        [15_000 * q - c for c, q in outcomes.values()]
    )
    assert "D has the highest net benefit" in headline(results)


def test_extended_dominance_removes_several_at_once():
    status = frontier({"a": (0, 0), "b": (10, 1), "c": (25, 2), "d": (45, 3), "e": (50, 10)})
    assert [name for name in status if status[name] == "extendedly_dominated"] == ["b", "c", "d"]


@pytest.mark.parametrize("seed", range(20))
def test_the_frontier_is_what_is_best_at_some_threshold(seed):
    rng = random.Random(seed)
    outcomes = {str(n): (rng.uniform(0, 100), rng.uniform(0, 5)) for n in range(8)}
    slopes = sorted(
        abs((a[0] - b[0]) / (a[1] - b[1])) for a, b in itertools.combinations(outcomes.values(), 2)
    )
    thresholds = [0, *((a + b) / 2 for a, b in itertools.pairwise(slopes)), 2 * slopes[-1]]
    best = {max(outcomes, key=lambda n: k * outcomes[n][1] - outcomes[n][0]) for k in thresholds}
    beaten = {
        n for n, (c, q) in outcomes.items() if any(d < c and r > q for d, r in outcomes.values())
    }
    status = frontier(outcomes)
    assert {n for n in status if status[n] == "frontier"} == best
    assert {n for n in status if status[n] == "dominated"} == beaten


def test_no_icer_without_a_comparator_or_between_equals():
    assert certain({"only": (5, 1)}).incremental["icer"].isna().all()
    table = certain({"a": (5, 1), "b": (5, 1), "c": (9, 2)}, compare=["a", "b"]).incremental
    assert table["status"].tolist() == ["frontier", "dominated"]
    assert table["icer"].isna().all()


def test_increments_have_paired_errors():
    results = simulate(microsim.load(BENCHMARK), 3000, replications=2)
    by_patient = results.patients.set_index(["strategy", "replication", "patient"])[
        ["qalys", "cost"]
    ]
    gain, row = by_patient.loc["new_drug"] - by_patient.loc["standard"], results.incremental.iloc[1]
    assert row["incremental_qalys_se"] == pytest.approx(gain["qalys"].sem())
    assert row["incremental_cost_se"] == pytest.approx(gain["cost"].sem())
    assert row["incremental_qalys_se"] < results.summary["qalys_se"].min()
    rng = np.random.default_rng(1)
    resampled = gain.to_numpy()[rng.integers(len(gain), size=(500, len(gain)))].mean(axis=1)
    bootstrap_se = np.std(resampled[:, 1] / resampled[:, 0])
    assert row["icer_se"] == pytest.approx(bootstrap_se, rel=4 / np.sqrt(2 * 500))


def test_a_difference_within_the_noise_is_called_so():
    def doubts(other_mean):
        strategies = {"a": {}, "b": {"set": {"shape": 3, "mean": other_mean}}}
        hazard = {"family": "gamma", "shape": "shape", "rate": "shape / mean"}
        keys = {"parameters": {"shape": 1, "mean": 2}, "strategies": strategies, "horizon": 99}
        return cautions(simulate(mortal(hazard, {"costs": {"c": 1}}, **keys), 1000))

    assert "within Monte Carlo error" in doubts(other_mean=2)[0]
    assert doubts(other_mean=3) == []
