import numpy as np
import pandas as pd
import pytest
from random_models import random_eventful_model, random_model
from scipy import stats
from support import (
    DEAD,
    SCENARIOS,
    assert_same_tables,
    assert_within_error,
    exponential,
    mortal,
    on_each_engine,
    one_process,
    simulate,
)

import microsim
from microsim.analyses.base_case import words
from microsim.analyses.psa import words as psa_words
from microsim.analyses.validation.predicted import prediction
from microsim.engines.protocol import VECTOR
from microsim.model.passes.alignment import Lifelong
from microsim.runs.checkpoint import identity

GOMPERTZ = {"to": "dead", "hazard": {"family": "gompertz", "shape": 0.1, "rate": 0.03}}
TABLES = (
    *("summary", "comparisons", "survival", "occupancy", "by_state", "costs", "event_counts"),
    *("outcomes", "subgroups", "replications", "convergence", "validation"),
)


def sobol(model, patients=256, replications=10, **options):
    return simulate(model, patients, replications=replications, sampling="sobol", **options)


def relapsing(background=GOMPERTZ | {"clock": "model"}, in_illness=None, **keys):
    """The strategies start apart, and only `background` kills."""
    states = {
        "well": {"utility": 1, "transitions": [{"to": "ill", "hazard": exponential(0.3)}]},
        "ill": {"utility": 0.5, "costs": {"care": 100}},
        "dead": DEAD,
    }
    states["well"]["transitions"].append(background)
    back = {"to": "well", "hazard": exponential(0.6)}
    states["ill"]["transitions"] = [back, in_illness or background]
    return one_process(
        states,
        threshold=1000,
        population={"male": {"distribution": "bernoulli", "p": 0.4}},
        subgroups={"men": "male == 1"},
        outcomes={"years_ill": {"per_year": 'p == "ill"'}},
        strategies={"early": {}, "late": {"start": {"p": "ill"}}},
        validation={
            "trial": {"kind": "external", "strategy": "early", "n": 100, "survival": {5: 0.8}}
        },
        **keys,
    )


def assert_same(first, second, tables=TABLES):
    for name in tables:
        one, other = getattr(first, name), getattr(second, name)
        pd.testing.assert_frame_equal(one, other, rtol=1e-7, atol=1e-9, obj=name)


@pytest.mark.parametrize(
    "model",
    [
        lambda: random_model(3),
        lambda: random_model(8),
        lambda: random_eventful_model(1, None),
        lambda: random_eventful_model(2, {"length": 1}),
        relapsing,
    ],
)
def test_the_engines_agree_and_the_means_are_those_of_random_sampling(model):
    few = on_each_engine(model := model(), 8, replications=2, sampling="sobol")
    assert_same_tables(few, ["events", "patients"], 1e-7)
    even, plain = sobol(model, 256, 20).summary, simulate(model, 10_000).summary
    for total in ("life_years", "qalys", "cost"):
        error = np.hypot(even[f"{total}_se"], plain[f"{total}_se"])
        assert_within_error(even[total], plain[total], error + 1e-9)


@pytest.mark.parametrize("size", [37, 100, 250])
def test_no_table_depends_on_the_block_size(size, monkeypatch):
    whole = sobol(relapsing(), 100, 5)
    monkeypatch.setattr(VECTOR, "largest_block", size)
    cut = sobol(relapsing(), 100, 5)
    assert cut.plan.block_size == size
    assert_same(whole, cut)
    for first in (0, *(block.stop for block in cut.plan.blocks())):
        assert cut.plan.block_count(first) == len(list(cut.plan.blocks(first)))


def test_a_run_stopped_within_a_replication_resumes_to_the_same_tables(tmp_path, monkeypatch):
    def stop(done, total):
        if done > 120:
            raise KeyboardInterrupt

    monkeypatch.setattr(VECTOR, "largest_block", 37)
    monkeypatch.setattr("microsim.runs.runner._MERGED_EVERY", 2)
    with pytest.raises(KeyboardInterrupt):
        sobol(relapsing(), 100, 5, checkpoints=tmp_path, progress=stop)
    with pytest.raises(microsim.InputError, match="change in --sampling"):
        simulate(relapsing(), 100, replications=5, checkpoints=tmp_path, resume=True)
    resumed = sobol(relapsing(), 100, 5, checkpoints=tmp_path, resume=True)
    assert_same(resumed, sobol(relapsing(), 100, 5))


def test_every_error_is_the_spread_between_replications():
    run = sobol(relapsing(), 64, 8)
    patients = run.patients.query("strategy == 'late'")
    events = run.events.query("strategy == 'late'")

    def error(rows):
        return stats.sem(rows.groupby("replication").size().reindex(range(8), fill_value=0)) / 64

    def late(table, query="True"):
        return table.query("strategy == 'late'").query(f"strategy == strategy and {query}").iloc[0]

    means = run.patients.groupby(["strategy", "replication"])[["qalys", "cost"]].mean()
    cost = stats.sem(means.loc["late", "cost"])
    assert late(run.summary)["cost_se"] == pytest.approx(cost)
    assert late(run.by_state, "state == 'ill'")["cost_se"] == pytest.approx(cost)
    assert late(run.outcomes)["value_se"] == pytest.approx(cost / 100)
    gain = stats.sem(means.loc["late", "qalys"] - means.loc["early", "qalys"])
    assert late(run.comparisons)["incremental_qalys_se"] == pytest.approx(gain)
    dead = error(events.query("to == 'dead' and time <= 5"))
    assert late(run.survival, "time == 5")["survival_se"] == pytest.approx(dead)
    assert late(run.occupancy, "time == 5 and state == 'dead'")["proportion_se"] == pytest.approx(
        dead
    )
    recovered = error(events.query("to == 'well'"))
    assert late(run.event_counts, "to == 'well'")["per_patient_se"] == pytest.approx(recovered)
    men = (
        patients[patients["attribute.male"] == 1]
        .groupby("replication")["cost"]
        .agg(["sum", "size"])
    )
    residuals = men["sum"] - men["size"] * men["sum"].sum() / men["size"].sum()
    assert late(run.subgroups)["cost_se"] == pytest.approx(
        stats.sem(residuals) / men["size"].mean()
    )
    assert run._decision.gain("late", "early").degrees_of_freedom == 7


def test_validation_has_the_same_band_as_the_survival_curve():
    run = sobol(relapsing())
    curve = run.survival.query("strategy == 'early' and time in (1, 5)")
    band = prediction(run.model, run.tally, run.model.cohorts[0]).interval(np.array([1.0, 5.0]))
    np.testing.assert_allclose(band, curve[["lower", "upper"]].T)
    assert np.ptp(np.array(band)[:, 1]) < 0.01  # Independent patients would give 0.03.


def test_background_mortality_kills_at_one_time_in_every_strategy():
    run = sobol(relapsing())
    deaths = run.events.query("to == 'dead'").pivot(
        index=["replication", "patient"], columns="strategy", values="time"
    )
    np.testing.assert_allclose(deaths["early"], deaths["late"])
    curve = run.survival.query("time in (2, 5, 10)")
    exact = np.exp(-0.3 * np.expm1(0.1 * curve["time"]))
    assert_within_error(curve["survival"], exact, curve["survival_se"] + 1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {"background": GOMPERTZ},
        {"in_illness": GOMPERTZ | {"clock": "model", "hazard_ratio": 2}},
        {"background": GOMPERTZ | {"clock": "model", "hazard_ratio": '1 + (p == "ill")'}},
    ],
    ids=["restarts", "differs", "follows the state"],
)
def test_a_hazard_that_depends_on_the_path_is_not_timed_once(keys):
    arm = relapsing(**keys).with_sampling("sobol").arms[0]
    assert not any(isinstance(way.timing, Lifelong) for way in arm.transitions)


def test_functions_that_only_look_alike_are_different_hazards():
    def dying(ratio):
        return {"to": "dead", "hazard": exponential(0.02), "hazard_ratio": ratio}

    falling_ill = {"to": "ill", "hazard": exponential(0.2)}
    states = {
        "well": {"transitions": [falling_ill, dying(lambda age: age / 60)]},
        "ill": {"transitions": [dying(lambda age: age / 6)]},
        "dead": DEAD,
    }
    summary = sobol(one_process(states, population={"age": 60}, horizon=200)).summary
    assert_within_error(summary["life_years"], (1 + 0.2 / 0.2) / 0.22, summary["life_years_se"])


@pytest.mark.parametrize(("folder", "is_one_hazard"), [(".", True), ("abroad", False)])
def test_files_of_one_name_in_two_folders_are_different_hazards(tmp_path, folder, is_one_hazard):
    dying = "{to: dead, hazard: {family: life_table, file: life.csv}}"
    (other := tmp_path / folder).mkdir(exist_ok=True)
    for place, rate in ((other, 0.5), (tmp_path, 0.1)):
        (place / "life.csv").write_text(f"age,mx\n0,{rate}\n1,{rate}\n")
    (tmp_path / "base.yaml").write_text(
        "horizon: 5\npopulation: {age: 60}\nprocesses: {p: {start: well, states: {ill: {}, "
        f"well: {{transitions: [{{to: ill, hazard: {{median: 1}}}}, {dying}]}}, "
        "dead: {death: true}}}}"
    )
    (other / "child.yaml").write_text(
        f"extends: {(tmp_path / 'base.yaml').as_posix()}\n"
        f"processes: {{p: {{states: {{ill: {{transitions: [{dying}]}}}}}}}}"
    )
    arm = microsim.load(other / "child.yaml").with_sampling("sobol").arms[0]
    assert any(isinstance(way.timing, Lifelong) for way in arm.transitions) == is_one_hazard


@pytest.mark.parametrize("name", ["hcc_treatment", "illness_death"])
def test_the_increment_has_a_tenth_of_the_variance(name):
    model = microsim.load(SCENARIOS / f"{name}.yaml")
    errors = [
        simulate(model, 1024, replications=30, sampling=sampling).comparisons["incremental_nmb_se"]
        for sampling in ("random", "sobol")
    ]
    assert (errors[0][0] / errors[1][0]) ** 2 > 10


def test_too_few_replications_are_explained():
    model = relapsing()
    few = sobol(model, 50, 3)
    assert "to be reliable. Run 10 or more" in words.cautions(few)[0]
    row = few.survival.query("time == 5").iloc[0]
    band = stats.binomtest(round(150 * row["survival"]), 150).proportion_ci(method="wilson")
    assert (row["lower"], row["upper"]) == pytest.approx(band)
    single = sobol(model, 50, 1)
    assert "this run took independent random numbers" in words.cautions(single)[0]
    spread = stats.sem(single.patients.query("strategy == 'early'")["qalys"])
    assert single.summary["qalys_se"][0] == pytest.approx(spread)


def test_a_caution_about_noise_suggests_it_only_where_it_is_not_used():
    strategies = {"a": {}, "b": {"set": {"rate": 0.102, "price": 1}}}
    model = mortal(
        exponential("rate"),
        {"utility": 1, "costs": {"drug": "price * noise"}},
        parameters={"rate": 0.1, "price": 0},
        population={"noise": {"distribution": "normal", "mean": 0, "sd": 1}},
        strategies=strategies,
    )
    assert "--sampling sobol" in words.cautions(simulate(model, 20_000))[-1]
    assert "--sampling" not in " ".join(words.cautions(sobol(model)))


def test_patients_who_interact_keep_their_independent_numbers():
    model = mortal(exponential(0.1), arrivals={"rate": 5, "period": 3})
    runs = [microsim.run(model, jobs=1, sampling=sampling) for sampling in ("random", "sobol")]
    assert_same(*runs, ["summary"])
    assert "Sobol sampling was not used" in words.cautions(runs[1])[0]


def test_a_drawn_cost_changes_no_history_so_verify_passes():
    def stage(to):
        move = {"to": to, "hazard": exponential(0.5)}
        return {"on_entry": {"costs": {"care": "uniform(0, 100)"}}, "transitions": [move]}

    model = one_process({"a": stage("b"), "b": stage("c"), "c": stage("dead"), "dead": DEAD})
    assert microsim.verify(model, patients=50, sampling="sobol", jobs=1).passed


def test_a_scenario_that_does_not_ask_keeps_its_identity_and_an_unknown_name_is_refused():
    run = simulate(relapsing(), 10)
    assert "--sampling" not in identity(run.model, run.plan)
    with pytest.raises(microsim.InputError, match=r"unknown sampling 'sobel'.*sobol"):
        simulate(relapsing(), 10, sampling="sobel")


def test_a_traced_patient_is_the_runs():
    model = relapsing(run={"sampling": "sobol"})
    run = sobol(model, 20, 3).events.query("replication == 2 and patient == 7")
    traced = microsim.trace(model, 7, replication=2).events
    np.testing.assert_allclose(traced["time"], run["time"])


def test_precision_goes_on_with_the_same_replications():
    run = sobol(relapsing(), 64, 2, precision=15)
    assert run.plan.replications > 10
    assert run.comparisons["incremental_nmb_se"].max() < 15
    assert_same(run, sobol(relapsing(), 64, run.plan.replications), ["summary", "survival"])


def uncertain_price():
    """The increment in net benefit is -price x life-years, and the price is Normal(0, 1)."""
    return mortal(
        exponential(0.2),
        {"costs": {"drug": "taken * price"}},
        threshold=1,
        parameters={"taken": 0, "price": {"value": 0, "distribution": "normal", "se": 1}},
        strategies={"none": {}, "drug": {"set": {"taken": 1}}},
        run={"sampling": "sobol"},
    )


def test_a_psa_states_the_errors_that_it_has_over_seeds():
    years, rows = -np.expm1(-2) / 0.2, []
    for seed in range(30):
        psa = microsim.psa(uncertain_price(), 160, patients=64, seed=seed, jobs=1, engine="vector")
        row = psa.precision.query("measure == 'nmb'").iloc[0]
        rows.append([row["mean"], row["mean_se"]])
    means, errors = np.transpose(rows)
    assert_within_error(means.mean(), 0, stats.sem(means))
    assert 0.65 < np.sqrt(np.mean(errors**2)) / means.std() < 1.5
    assert means.std() < years / np.sqrt(160) / 2  # Half of what random draws would give.
    evpi = psa.evpi.iloc[0]
    assert_within_error(evpi["evpi"], years / np.sqrt(2 * np.pi), evpi["evpi_se"])


def test_a_psa_measures_the_noise_of_its_sobol_patients():
    psa = microsim.psa(uncertain_price(), 1500, patients=64, jobs=1, engine="vector")
    assert (psa.plan.patients, psa.plan.replications) == (32, 2)
    exact = psa.values["price"] * -np.expm1(-2) / 0.2
    noise = psa.draws.query("strategy == 'drug'")["cost"].to_numpy() - exact
    measured = psa.precision.query("measure == 'cost'")["noise_sd"].item()
    assert measured == pytest.approx(noise.std(), rel=0.12)
    assert "there are enough patients" in psa_words.advice(psa)[0]
