"""Every check passes on sound models, and fails when the fault that it guards against is put in."""

from dataclasses import replace

import pandas as pd
import pytest
from support import BENCHMARK, DEAD, SCENARIOS, after, one_process, simulate

import microsim
from microsim.engines import block, cycle_steps
from microsim.engines import patients as patients_module
from microsim.engines.protocol import VECTOR
from microsim.model.ir.discounting import Discounting
from microsim.outcomes import summary
from microsim.outcomes.valuation import Valuation


def failures(model):
    """The faults are put into Python code, which the compiled engine would not run."""
    checks = microsim.verify(model, patients=100, jobs=1, engine="simpy").checks
    return set(checks.loc[checks["result"] == "fail", "check"])


def in_cycles():
    alive = {
        "utility": 0.8,
        "costs": {"care": 5},
        "transitions": [{"to": "dead", "probability": 0.2}],
    }
    return one_process(
        {"alive": alive, "dead": DEAD}, cycle={"length": 1}, discount={"costs": 0.03}
    )


def wrap(monkeypatch, owner, name, change):
    honest = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: change(honest(*a, **k), *a))


@pytest.mark.parametrize("name", ["hcc_treatment", "hip_replacement"])
def test_sound_models_pass(write, name):
    changes = "horizon: 4, validation: null"
    assert failures(write("s.yaml", f"{{extends: {SCENARIOS / name}.yaml, {changes}}}")) == set()


def test_an_unread_parameter_exits_1(cli, write, tmp_path):
    scenario = write("s.yaml", f"{{extends: {BENCHMARK}, parameters: {{typo: 1}}}}")
    result = cli("verify", scenario, "--patients", 50, "--no-report", "--out", tmp_path / "out")
    assert result.status == 1
    failed = pd.read_csv(tmp_path / "out" / "verification.csv").query("result == 'fail'")
    assert failed[["check", "observed"]].to_numpy().tolist() == [
        ["parameters_read", "nothing reads typo"]
    ]


def test_a_distribution_that_every_strategy_overrides_fails():
    parameters = {"u": {"value": 0.5, "distribution": "beta", "se": 0.1}}
    model = one_process(
        {"a": {"utility": "u"}}, parameters=parameters, strategies={"s": {"set": {"u": 1}}}
    )
    assert failures(model) == {"parameters_read"}


def test_a_spare_parameter_passes_once_it_is_acknowledged():
    meant = {"parameters.spare": {"unread-parameter": "It is for a later analysis."}}
    assert failures(one_process({"a": {}}, parameters={"spare": 1}, acknowledge=meant)) == set()
    both = one_process({"a": {}}, parameters={"spare": 1, "typo": 1}, acknowledge=meant)
    assert failures(both) == {"parameters_read"}


def test_lost_qalys(monkeypatch):
    wrap(
        monkeypatch,
        Valuation,
        "_qalys",
        lambda amounts, *_: [a._replace(factor=a.factor * 0.99) for a in amounts],
    )
    assert failures(BENCHMARK) == {"utilities_of_one"}


def test_a_cost_from_nowhere(monkeypatch):
    def charged(result, *_):
        result[1][2] += 1
        return result

    wrap(monkeypatch, microsim.runs.blocks, "summarise", charged)
    assert failures(BENCHMARK) == {"zero_costs"}


def test_discounting_that_cannot_be_switched_off(monkeypatch):
    def discounted(arms, *_):
        return tuple(
            replace(arm, cost_discount=replace(arm.cost_discount, rates=(0.03,))) for arm in arms
        )

    wrap(monkeypatch, microsim.model.model, "runnable_arms", discounted)
    assert failures(BENCHMARK) == {"zero_discount"}


def test_years_that_are_too_short(monkeypatch):
    wrap(monkeypatch, Discounting, "years", lambda years, *_: years * 0.99)
    assert failures(BENCHMARK) == {"no_mortality"}


def test_random_numbers_that_depend_on_the_strategy(monkeypatch):
    honest = patients_module.draw_patients

    def own_keys(arm, seed, who, given):
        return honest(arm, seed, replace(who, keys=who.keys + ord(arm.name[0])), given)

    monkeypatch.setattr(block, "draw_patients", own_keys)
    assert failures(BENCHMARK) == {"identical_strategies"}


def test_patients_counted_twice(monkeypatch):
    def doubled(counts, *_):
        counts[0][0][1, 5] += 1
        return counts

    wrap(monkeypatch, summary, "count_occupancy", doubled)
    assert failures(BENCHMARK) == {"occupancy"}


def test_an_engine_that_drifts(monkeypatch):
    def drifting(arm, patients, honest=VECTOR.simulate):
        history = honest(arm, patients)
        return replace(history, time=history.time * (1 + 1e-7))

    monkeypatch.setattr(VECTOR, "simulate", drifting)
    assert failures(BENCHMARK) == {"engines_agree"}


def test_a_cohort_that_disagrees(monkeypatch):
    def biased(*arguments):
        transitions, shares = cycle_steps.shares_in_cycle(*arguments)
        return transitions, [share * 1.1 for share in shares]

    assert failures(in_cycles()) == set()
    monkeypatch.setattr("microsim.engines.cohort.solver.shares_in_cycle", biased)
    assert failures(in_cycles()) == {"cohort_agrees"}


def test_one_report_holds_every_analysis(cli, tmp_path):
    options = ("--draws", 20, "--patients", 50, "--jobs", 1, "--xlsx", "--out", tmp_path)
    assert cli("report", SCENARIOS / "illness_death.yaml", *options).status == 0
    html = (tmp_path / "report.html").read_text("utf-8")
    assert all(
        f">{name}</h2>" in html for name in ("Answer", "Uncertainty", "Sensitivity", "Verification")
    )
    with pd.ExcelFile(tmp_path / "results.xlsx") as book:
        assert {"summary", "draws", "one_way", "verification"} <= set(book.sheet_names)


def test_an_input_that_holds_only_for_mortals_skips_that_check():
    alive = {"transitions": [after(2, "dead"), after(3, "old")]}
    model = one_process(
        {"alive": alive, "old": {"on_entry": {"qalys": "log(2 - time)"}}, "dead": DEAD}
    )
    checks = microsim.verify(model, patients=2, jobs=1).checks.set_index("check")
    assert checks.loc["no_mortality", "result"] == "skipped"


def test_another_threshold_leaves_no_parameter_unread():
    keys = {"parameters": {"u": 1, "wtp": 5}, "threshold": "wtp", "source": "a paper"}
    model = one_process({"a": {"utility": "u"}}, **keys)
    results = simulate(model, 2, threshold=9, set={"u": 0.5})
    assert (results.model.threshold, results.model.unread) == (9, ())
    assert results.inputs.set_index("input").loc["threshold", "source"] == "set for this run"


def test_strategies_with_labels_pass():
    states = {"alive": {"transitions": [after(2, "dead")]}, "dead": DEAD}
    assert failures(one_process(states, strategies={"a": {"label": "Usual care"}})) == set()
