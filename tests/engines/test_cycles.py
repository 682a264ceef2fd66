import numpy as np
import pytest
from exact_hcc import exact_hcc_survival
from random_models import random_cycle_model
from support import (
    BENCHMARK,
    DEAD,
    SCENARIOS,
    after,
    assert_same_tables,
    assert_share,
    assert_within_error,
    build,
    exponential,
    mortal,
    on_each_engine,
    one_process,
    seeds,
    simulate,
    survival_at,
)

import microsim

TOTALS = ["life_years", "qalys", "cost"]
YEARLY = {"length": 1}


def solve(model, **options):
    return microsim.run(model, engine="cohort", jobs=1, **options)


def dying(probability, state=None, **keys):
    alive = {"transitions": [{"to": "dead", "probability": probability}]} | (state or {})
    return one_process({"alive": alive, "dead": DEAD}, **({"cycle": YEARLY} | keys))


def test_hip_replacement_gives_the_published_results():
    exact = solve(SCENARIOS / "hip_replacement.yaml")
    assert exact.summary["cost"].tolist() == pytest.approx([512.434658, 610.311818], rel=1e-8)
    assert exact.summary["qalys"].tolist() == pytest.approx([14.6531896, 14.69770986], rel=1e-8)
    assert exact.incremental["icer"][1] == pytest.approx(2198.486665, rel=1e-8)
    for engine, patients in (("vector", 40_000), ("simpy", 600)):
        summary = simulate(SCENARIOS / "hip_replacement.yaml", patients, engine).summary
        for total in TOTALS:
            assert_within_error(summary[total], exact.summary[total], summary[f"{total}_se"])


@pytest.mark.parametrize(
    ("inputs", "cost", "qalys", "life_years"),
    [(["cirrhosis"], 37_142, 7.74, 11.32), (["cirrhosis", "bergamo"], 59_998, 8.78, 13.15)],
)
def test_untreated_cirrhosis(inputs, cost, qalys, life_years):
    untreated = solve(SCENARIOS / "hepatitis_c_young.yaml", inputs=inputs).summary.iloc[0]
    assert untreated["cost"] == pytest.approx(cost, abs=0.5)
    assert untreated[["qalys", "life_years"]].tolist() == pytest.approx(
        [qalys, life_years], abs=0.005
    )


@pytest.mark.parametrize(("inputs", "life_years"), [([], 24.1), (["bergamo"], 30.2)])
def test_untreated_chronic_hepatitis(inputs, life_years):
    summary = solve(SCENARIOS / "hepatitis_c_young.yaml", inputs=inputs).summary
    assert summary["life_years"][0] == pytest.approx(life_years, abs=0.05)


@pytest.mark.parametrize(("counting", "late"), [("start", 0), ("half", 0.5), ("end", 1)])
@pytest.mark.parametrize("length", [1, 0.25])
def test_counting_rules(counting, late, length):
    state = {"costs": {"care": 100}, "on_entry": {"costs": {"once": 7}}}
    model = dying(
        0.1, state, cycle={"length": length, "counting": counting}, discount={"costs": 0.05}
    )
    cycles = np.arange(10 / length)
    years = length * 0.9**cycles * (1 - late * 0.1)
    results = solve(model)
    assert results.summary["life_years"][0] == pytest.approx(years.sum())
    assert results.summary["cost"][0] == pytest.approx(
        7 + 100 * years @ 1.05 ** -((cycles + late) * length)
    )
    np.testing.assert_allclose(results.occupancy.groupby("time")["proportion"].sum(), 1)
    assert survival_at(results, [0, 1, 10]) == pytest.approx(0.9 ** (np.array([0, 1, 10]) / length))


def test_any_hazard_gives_its_own_survival_at_the_boundaries():
    weibull = {"family": "weibull", "shape": 1.6, "scale": 6}
    transitions = [
        {"to": "dead", "hazard": weibull, "hazard_ratio": 0.7},
        {"to": "other", "hazard": exponential(0.1)},
    ]
    model = one_process(
        {"alive": {"transitions": transitions}, "dead": DEAD, "other": DEAD},
        cycle={"length": "1/12"},
    )
    years = np.array([1, 5, 10])
    assert survival_at(solve(model), years) == pytest.approx(
        np.exp(-0.7 * (years / 6) ** 1.6 - 0.1 * years)
    )


def test_tunnels_by_schedule_and_by_a_fixed_stay():
    first_years = {"probability": {"steps": {0: 0.5, 1: 0.2, 2: 0}}, "to": "dead"}
    states = {
        "well": {"transitions": [after(2, "ill")]},
        "ill": {"transitions": [first_years], "costs": {"care": {"steps": {0: 10, 1: 1}}}},
        "dead": DEAD,
    }
    results = solve(one_process(states, cycle=YEARLY | {"counting": "start"}, horizon=6))
    assert survival_at(results, range(7)) == pytest.approx([1, 1, 1, 0.5, 0.4, 0.4, 0.4])
    assert results.summary["cost"][0] == pytest.approx(10 + 0.5 + 0.4 + 0.4)


@pytest.mark.parametrize("seed", seeds(4, 12))
def test_all_four_engines_agree_on_random_cycle_models(seed):
    model = random_cycle_model(seed)
    assert_same_tables(on_each_engine(model, 20), ("events", "patients", "by_state"))
    exact, many = solve(model), simulate(model, 10_000)
    for total in TOTALS:
        assert_within_error(
            many.summary[total], exact.summary[total], many.summary[f"{total}_se"] + 1e-9, z=4.5
        )
    last = [r.occupancy.query("time == time.max()")["proportion"].to_numpy() for r in (many, exact)]
    assert_within_error(*last, np.sqrt((last[1] * (1 - last[1]) + 1e-4) / 10_000), z=4.5)
    np.testing.assert_allclose(
        exact.occupancy.groupby(["strategy", "time", "process"])["proportion"].sum(), 1
    )
    assert exact.by_state["cost"].sum() == pytest.approx(exact.summary["cost"].sum())


def test_hcc_converges_to_the_matrix_exponential_as_the_cycle_shrinks(write):
    text = f"""
        extends: {SCENARIOS}/hcc_treatment.yaml
        horizon: 10
        strategies: {{ablation: null, ablation_tace: null, haic: null, tace: null}}
        compare: null
        validation: null
    """
    errors = [
        survival_at(solve(write("s.yaml", text), cycle_length=days / 365.25), range(1, 11))
        - exact_hcc_survival(0)
        for days in (60, 30, 15)
    ]
    largest = np.abs(errors).max(axis=1)
    assert largest[1:] / largest[:-1] == pytest.approx(0.5, abs=0.03)  # First order in the length.
    assert np.abs(2 * errors[2] - errors[1]).max() < 1e-4


def test_cycles_converge_on_a_model_with_time_in_state(write):
    changes = "discount: {method: continuous}, strategies: {new_drug: null}"
    scenario = write("s.yaml", f"{{extends: {BENCHMARK}, {changes}}}")
    coarse, fine = (
        solve(scenario, cycle_length=u).summary[TOTALS].to_numpy()[0] for u in (0.25, 0.125)
    )
    assert 2 * fine - coarse == pytest.approx([16.224506, 9.354229, 38841.99], rel=5e-4)


def test_cycles_that_stand_in_for_continuous_time_leave_out_the_horizon():
    model = one_process(
        {"a": {"transitions": [after(1, "a")], "on_entry": {"costs": {"visit": 1}}}}
    )
    assert solve(model).summary["cost"][0] == simulate(model, 1).summary["cost"][0] == 10


def test_the_cohort_is_validated_on_any_endpoint():
    well = {
        "transitions": [
            {"to": "ill", "probability": "0.2 if male else 0"},
            {"to": "dead", "probability": 0.1},
        ]
    }
    states = {
        "well": well,
        "ill": {"transitions": [{"to": "well", "probability": 1}]},
        "dead": DEAD,
    }
    cohort = {"kind": "internal", "n": 10, "survival": {2: 0.5}}
    cohorts = {
        "all": cohort | {"until": {"p": ["ill"]}},
        "men": cohort | {"until": {"p": ["ill"]}, "subgroup": "male"},
    }
    population = {"male": {"distribution": "bernoulli", "p": 0.25}}
    model = one_process(states, cycle=YEARLY, population=population, validation=cohorts)
    expected = [0.25 * 0.49 + 0.75 * 0.81, 0.49]
    table = solve(model).validation
    for column in ("predicted", "predicted_lower", "predicted_upper"):
        assert table[column].tolist() == pytest.approx(expected)
    assert_share(simulate(model).validation["predicted"], expected, 25_000)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: dying(0.1, cycle=None), "needs a cycle"),
        (lambda: dying(0.1, cycle={"length": 3}), "horizon is 3.33"),
        (lambda: dying(0.1).with_cycle_length(0.5), "only for the scenario's own cycle"),
        (lambda: dying(1.2), "probability from 0 to 1"),
        (
            lambda: dying(0.1, {"transitions": [{"to": "dead", "probability": 0.6}] * 2}),
            "sum to 1.2",
        ),
        (
            lambda: solve(
                dying(0.1, {"transitions": [{"to": "dead", "probability": "time / 9"}] * 2})
            ),
            "from 5, .* sum to 1.11",
        ),
        (
            lambda: solve(
                mortal(
                    {"median": 1}, population={"x": {"distribution": "gamma", "mean": 1, "sd": 1}}
                )
            ),
            "'x' has a continuous",
        ),
        (lambda: solve(dying(0.1)).events, "no patients"),
        (
            lambda: solve(
                build(processes={"p": {"start": "a", "states": {"a": {}}}}, arrivals={"rate": 1})
            ),
            "arrive over calendar time",
        ),
    ],
)
def test_what_cannot_be_done_is_explained(make, words):
    with pytest.raises(microsim.InputError, match=words):
        make()


def test_a_copied_matrix_diagonal_gets_a_warning():
    row = [{"to": "alive", "probability": 0.9}, {"to": "dead", "probability": 0.1}]
    (warning,) = dying(0, {"transitions": row, "on_entry": {"costs": {"c": 1}}}).warnings
    assert "repeats its on_entry" in str(warning)


@pytest.mark.parametrize(("counting", "paid"), [("start", 100), ("half", 50), ("end", 0)])
def test_a_first_step_that_is_not_paid_in_full_gets_a_warning(counting, paid):
    course = {"costs": {"drug": {"steps": {0: 100, 1: 0}}}}
    model = dying(0, course, cycle=YEARLY | {"counting": counting})
    assert solve(model).summary["cost"][0] == paid
    assert ["less than its length" in str(w) for w in model.warnings] == [True] * (paid < 100)


@pytest.mark.parametrize("engine", ["cohort", "compiled", "vector", "simpy"])
@pytest.mark.parametrize(
    "due",
    [
        "time_in_state >= 0.25",
        "time_in_state == 3 / 12",
        "floor(4 * time_in_state)",
        "time_in_state > 0 and time_in_state % 0.25 == 0",
    ],
)
def test_rounding_in_a_clock_costs_no_cycle(engine, due):
    states = {
        "well": {"transitions": [{"to": "ill", "probability": "0.3 if time < 1 else 1"}]},
        "ill": {"costs": {"months": 12}, "transitions": [{"to": "dead", "probability": due}]},
        "dead": DEAD,
    }
    model = one_process(states, cycle={"length": "1/12", "counting": "start"}, horizon=2)
    assert simulate(model, 30, engine).summary["cost"][0] == pytest.approx(4)


@pytest.mark.parametrize("engine", ["cohort", "compiled", "vector", "simpy"])
def test_a_floor_beneath_a_constant_hazard_follows_each_patients_time_in_state(engine):
    """Half enter after one cycle and half after two, and all then meet the same floor."""
    floor = {"family": "piecewise", "times": [0, 2], "rates": [0, 1000]}
    dying = {"to": "dead", "hazard": exponential(1e-9), "at_least": floor}
    states = {
        "early": {"transitions": [after(1, "ill")]},
        "late": {"transitions": [after(2, "ill")]},
        "ill": {"utility": 1, "transitions": [dying]},
        "dead": DEAD,
    }
    model = one_process(states, {"early": 0.5, "late": 0.5}, cycle=YEARLY | {"counting": "start"})
    ill = simulate(model, 200, engine).by_state.query("state == 'ill'")
    assert ill["life_years"].item() == pytest.approx(3)
