"""A printed conclusion follows from the numbers, whatever the order of the strategies."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import (
    DEAD,
    assert_within_error,
    build,
    exponential,
    mortal,
    one_process,
    simulate,
)

import microsim
from microsim.analyses.base_case import group_words, words
from microsim.analyses.psa import words as psa_words
from microsim.outcomes.decision import Difference
from microsim.report.numbers import increment

MODELS = Path(__file__).parent / "models"
QUICK = {"engine": "vector", "jobs": 1}
THRESHOLD, HORIZON = 30_000, 30


def years(rate):
    return -np.expm1(-rate * HORIZON) / rate


def contest(rng, patients):
    """A scenario of two to five strategies whose true net benefits are close, and the best one.

    They differ in mortality and in the risk of a costly complication. Either may be so rare that
    no simulated patient meets it. Prices set the gaps, from a tenth of the error to ten times it.
    """
    death, risk = 10 ** rng.uniform(-6, -1, 2)
    bill, names = 10 ** rng.uniform(3, 6), list("abcde"[: rng.integers(2, 6)])
    hr, rr = rng.uniform(0.2, 1, (2, len(names))) ** rng.integers(0, 2, (2, 1))
    hr[0] *= 0.9  # So that they differ in something.
    worth = THRESHOLD * years(death * hr) - bill * risk * rr * years(death * hr + risk * rr)
    error = THRESHOLD * HORIZON * np.sqrt(min(death * HORIZON, 1) / patients) / 5
    benefit = rng.normal(0, min(error, np.ptp(worth)) * 10 ** rng.uniform(-1, 1), len(names))
    price = worth - benefit - (worth - benefit).min() + 1
    dying = {"to": "dead", "hazard": exponential(death), "hazard_ratio": "hr"}
    onset = {"to": "ill", "hazard": exponential(risk), "hazard_ratio": "rr"}
    states = {
        "well": {"on_entry": {"costs": {"drug": "price"}}, "transitions": [dying, onset]},
        "ill": {"on_entry": {"costs": {"care": "bill"}}, "transitions": [dying]},
        "dead": DEAD,
    }
    bill = {"value": bill, "distribution": "gamma", "se": bill / 4}
    scenario = {
        "horizon": HORIZON,
        "threshold": THRESHOLD,
        "parameters": {"hr": 1, "rr": 1, "price": 0, "bill": bill},
        "processes": {"p": {"start": "well", "states": states}},
        "strategies": {
            name: {"set": {"hr": hr[i], "rr": rr[i], "price": price[i]}}
            for i, name in enumerate(names)
        },
    }
    return scenario, names[benefit.argmax()]


def verdicts(command, count):
    """For each contest: whether the printed winner is right, and whether it has a caution."""
    rows = []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        patients = int(10 ** rng.uniform(2.5, 4))
        scenario, best = contest(rng, patients)
        if command == "run":
            text = words.headline(simulate(build(**scenario), patients, seed=seed))
        else:
            size = {"draws": 20, "patients": patients // 20, "seed": seed}
            text = microsim.psa(build(**scenario), **size, **QUICK).verdict()
        rows.append((f" {best} has the highest" in text, ", though " in text))
    return pd.DataFrame(rows, columns=["right", "cautioned"])


@pytest.mark.parametrize(
    ("command", "count"),
    [
        ("run", 80),
        ("psa", 40),
        pytest.param("run", 1000, marks=pytest.mark.slow),
        pytest.param("psa", 500, marks=pytest.mark.slow),
    ],
)
def test_a_wrong_winner_seldom_goes_without_a_caution(command, count):
    table = verdicts(command, count)
    assert (~table["right"]).mean() > 0.15  # The contests are close enough to test something.
    assert (~table["right"] & ~table["cautioned"]).mean() <= 0.05
    assert (~table["cautioned"]).any()


@pytest.mark.parametrize("seed", range(6))
def test_nothing_depends_on_the_order_of_the_strategies(seed):
    rng = np.random.default_rng(seed)
    scenario, _ = contest(rng, 30)
    scenario["strategies"] |= {"copy": scenario["strategies"]["a"], "none": {}}
    scenario["threshold"] = THRESHOLD if seed else None

    def conclusions(order):
        model = build(**scenario | {"strategies": {n: scenario["strategies"][n] for n in order}})
        run, psa = simulate(model, 2000), microsim.psa(model, 60, patients=50, **QUICK)
        varied = microsim.sensitivity(model, patients=500, replications=1, **QUICK)
        text = [words.headline(run), *words.cautions(run), varied.verdict(), psa.verdict()]
        chances = psa.acceptability.sort_values(["threshold", "strategy"], ignore_index=True)
        tables = [run.incremental, psa.psa_incremental, psa.evpi, psa.evppi, chances]
        return [*text, *psa_words.cautions(psa), *psa_words.advice(psa)], tables

    names = list(scenario["strategies"])
    text, tables = conclusions(names)
    other_text, other_tables = conclusions(map(str, rng.permutation(names)))
    assert other_text == text
    for ours, theirs in zip(tables, other_tables, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6, atol=1e-4)


def test_the_margin_is_students_and_follows_the_poisson_limit_for_rare_events():
    assert Difference(2.5, 1, 4, 0).in_doubt
    assert not Difference(2.5, 1, 1000, 0).in_doubt
    assert Difference(2.5, np.nan, 0, 0).in_doubt
    for seen in (0, 1, 2, 5, 10, 30):
        limit = stats.gamma.ppf(0.95, seen + 1) - seen
        assert Difference(0, np.sqrt(seen), np.inf, 3).margin == pytest.approx(limit, rel=0.06)


def test_a_difference_far_above_its_standard_error_is_not_called_noise():
    """The drug prevents a small loss in half of the patients, which gains 0.002 QALYs."""
    ill = {"to": {"ill": "0.5 * (1 - treated)", "spared": "rest"}, "immediate": 1}
    living = {"transitions": [{"to": "dead", "hazard": exponential(0.1)}]}
    illness = {
        "at_risk": {"on_entry": {"costs": {"drug": "30 * treated"}}, "transitions": [ill]},
        "ill": {"on_entry": {"qalys": -0.004}},
        "spared": {},
    }
    model = build(
        parameters={"treated": 0},
        threshold=THRESHOLD,
        processes={
            "life": {"start": "alive", "states": {"alive": living, "dead": DEAD}},
            "illness": {"start": "at_risk", "states": illness},
        },
        strategies={"none": {}, "drug": {"set": {"treated": 1}}},
    )
    run = simulate(model, 2000)
    row = run.incremental.iloc[1]
    assert row["in_doubt"]
    assert row["incremental_qalys"] > 20 * row["incremental_qalys_se"]
    text = " ".join([words.headline(run), *words.cautions(run)])
    assert "within Monte Carlo error" not in text
    assert "could overturn its lead" in text
    assert (
        "QALYs between drug and none is larger than its standard error can explain, but an event "
        "too rare to show in 2,000 patients could still outweigh it."
    ) in text
    assert not Difference(1, 1, 1000, 50).only_unseen
    assert not Difference(0, 0, 1000, 50).only_unseen


@pytest.mark.parametrize(
    ("gain", "cost"), [(0.000406178, 45.18), (0.0000031, 0.0412), (0.04567, 900)]
)
def test_the_icer_can_be_checked_from_the_printed_increments(gain, cost):
    lump = {"qalys": f"{gain} * treated", "costs": {"drug": f"{cost} * treated"}}
    alive = {"on_entry": lump, "transitions": [{"to": "dead", "probability": 0.1}]}
    model = one_process(
        {"alive": alive, "dead": DEAD},
        cycle={"length": 1},
        parameters={"treated": 0},
        strategies={"none": {}, "drug": {"set": {"treated": 1}}},
    )
    run = microsim.run(model, engine="cohort", jobs=1)
    cells = words.incremental_cells(model, run.incremental).iloc[1]
    said = re.search(r"gains (\S+) QALYs and costs (\S+) more", words.headline(run)).groups()
    assert said == (cells["Incremental QALYs"], cells["Incremental cost"])
    assert float(said[1]) / float(said[0]) == pytest.approx(cost / gain, rel=0.005)


def test_an_increment_shows_no_figures_that_are_only_error():
    assert increment(0.002312, 0.000117) == "0.00231 (0.00012)"
    assert increment(0.0000012, 0.0213) == "0.000 (0.021)"
    assert increment(3e-15) == increment(0.0) == "0.000"
    assert increment(1234.5, 20, is_money=True) == "1,234 (20)"
    assert increment(np.nan, np.nan) == ""


def test_a_benefit_that_no_patient_happened_to_get_is_not_ruled_out():
    run = microsim.run(MODELS / "vaccine.yaml", seed=2, **QUICK)
    assert run.incremental["incremental_qalys_se"][1] == 0
    assert (
        words.incremental_cells(run.model, run.incremental)["Status"][1] == "dominated (in doubt)"
    )
    assert "too rare to have been simulated could overturn its lead" in words.headline(run)
    legend = [text.get_text() for text in run.plot_plane().get_legend().texts]
    assert "vaccine: dominated (in doubt)" in legend
    assert "too rare to show in 10,000 patients" in words.cautions(run)[-1]

    longer = microsim.run(MODELS / "vaccine.yaml", seed=2, precision=12, **QUICK)
    gain = longer.comparisons.iloc[0]
    assert_within_error(gain["incremental_qalys"], 0.002560, gain["incremental_qalys_se"])


def test_strategies_that_cannot_differ_in_health_leave_no_doubt():
    keys = {"parameters": {"price": 10}, "threshold": THRESHOLD}
    strategies = {"brand": {}, "generic": {"set": {"price": 9}}, "import": {"set": {"price": 9}}}
    model = one_process({"a": {"costs": {"drug": "price"}}}, strategies=strategies, **keys)
    run = simulate(model, 100)
    assert words.cautions(run) == []
    assert "generic and import share the highest net benefit." in words.headline(run)
    assert words.statuses(run.model, run.incremental) == ["frontier", "equal", "dominated"]


@pytest.mark.parametrize(
    ("cost", "status", "in_doubt"),
    [
        (500, "frontier", False),
        (960, "frontier", True),
        (1001, "extendedly_dominated", True),
        (1500, "extendedly_dominated", False),
    ],
)
def test_extended_dominance_is_judged_against_the_mix_on_both_sides(cost, status, in_doubt):
    """The mix costs 1,000, and the middle strategy's mean cost is `cost` + 20, give or take 14."""
    state = {"on_entry": {"qalys": "q", "costs": {"all": "c + noise * (q == 1)"}}}
    model = one_process(
        {"a": state},
        parameters={"q": 0, "c": 0},
        population={"noise": {"distribution": "uniform", "min": 0, "max": 1000}},
        strategies={
            "low": {},
            "middle": {"set": {"q": 1, "c": cost - 480}},
            "high": {"set": {"q": 2, "c": 2000}},
        },
    )
    run = simulate(model, 400)
    row = run.incremental.set_index("strategy").loc["middle"]
    assert (row["status"], row["in_doubt"]) == (status, in_doubt)
    place = "on the frontier" if status == "frontier" else "dominated"
    assert (f"margin by which middle is {place} is" in " ".join(words.cautions(run))) == in_doubt


@pytest.mark.parametrize("extra", [0, 30])
def test_a_twin_that_is_no_cheaper_casts_no_doubt_on_the_frontier(extra):
    alive = {"costs": {"all": "c"}, "transitions": [{"to": "dead", "hazard": exponential("h")}]}
    prices = {"new": 10_000, "twin": 10_000 + extra}
    model = one_process(
        {"a": alive, "dead": DEAD},
        parameters={"h": 0.3, "c": 0},
        strategies={"old": {}} | {name: {"set": {"h": 0.1, "c": c}} for name, c in prices.items()},
    )
    table = simulate(model, 400).incremental
    assert list(table["status"]) == ["frontier", "frontier", "dominated"]
    assert not table["in_doubt"].any()


def test_the_value_of_what_tells_two_drugs_apart_is_not_drowned_by_what_they_share():
    result = microsim.psa(MODELS / "one_class.yaml", **QUICK)
    value = result.evppi.set_index(["parameter", "threshold"])["evppi"]["b_over_a", 30_000]
    error = result.evpi.set_index("threshold")["evpi_se"][30_000]
    assert_within_error(value, 30_000 * 0.008 * stats.norm.pdf(0), error)


def test_noise_is_judged_between_the_strategies_that_contend():
    result = microsim.psa(MODELS / "rare_harm.yaml", **QUICK)
    advice, verdict = psa_words.advice(result)[0], result.verdict()
    assert "is nearly all of the variance" in advice and "(drug_a against drug_b)," in advice
    assert "times as many patients per draw" in advice
    assert "too noisy to tell" in verdict and "Run more patients per draw." in verdict
    assert not re.search("without simulation noise|after removing", verdict)


def test_a_psa_cautions_when_its_means_are_close(cli, tmp_path):
    options = ("--engine", "vector", "--seed", 3, "--jobs", 1, "--no-report", "--out", tmp_path)
    out = cli("psa", MODELS / "close.yaml", *options).out
    assert "between usual and drug is within Monte Carlo error. Run more draws." in out


def test_where_patients_compete_the_advice_is_more_replications():
    result = microsim.psa(MODELS / "transplant_list.yaml", 8, replications=4, jobs=1)
    assert "times as many replications per draw" in psa_words.advice(result)[0]


def test_what_matters_most_is_what_moves_the_winners_lead():
    result = microsim.sensitivity(MODELS / "dominated_second.yaml", patients=10, **QUICK)
    assert result.verdict() == (
        "In one-way sensitivity analysis, the input that matters most to net benefit is gb. "
        "At both ends of every range, new keeps the highest net benefit. "
        "Not varied in the one-way analysis: 'c in new' (no range stated)."
    )
    assert sum(abs(bar.get_width()) for bar in result.plot_tornado().patches) == pytest.approx(24e3)


@pytest.mark.parametrize(("price", "differing"), [(100, []), (1200, ["young"]), (3000, [])])
def test_the_answer_names_a_subgroup_that_it_does_not_hold_for(price, differing):
    """The drug is worth 1,000 to the young, who are a fifth, and 2,000 to the others."""
    state = {"on_entry": {"qalys": "new * (2 - y)", "costs": {"drug": f"new * {price}"}}}
    model = one_process(
        {"a": state},
        parameters={"new": 0},
        population={"y": {"distribution": "bernoulli", "p": 0.2}},
        strategies={"old": {}, "new": {"set": {"new": 1}}},
        subgroups={"young": "y == 1", "others": "y == 0"},
        threshold=1000,
    )
    notes = group_words.subgroup_reversals(simulate(model, 2000))
    assert [note.split("'")[1] for note in notes] == differing


def test_sensitivity_says_when_its_winner_is_in_doubt():
    model = microsim.load(MODELS / "vaccine.yaml")
    options = {"vary": {"price": (0, 1)}, "grid": {"price": [0, 1]}, "switch": {"price": (0, 1)}}
    verdict = microsim.sensitivity(model, patients=100, **options, **QUICK).verdict()
    assert verdict.count("is in doubt") == 4 and verdict.count("In doubt means") == 1
    assert "within Monte Carlo error" not in verdict
    assert "At both ends" not in verdict


def test_an_input_that_changes_the_winner_is_named_even_if_the_new_lead_is_in_doubt():
    model = mortal(
        exponential("0.2 * hr"),
        {"on_entry": {"costs": {"drug": "treated * (price + fee)"}}},
        parameters={"price": 0, "fee": 0, "hr": 1, "treated": 0},
        strategies={"old": {}, "new": {"set": {"hr": 0.5, "treated": 1}}},
        threshold=1000,
    )
    size = {"patients": 200, "replications": 2, "engine": "vector", "jobs": 1}
    lead = microsim.run(model, **size).comparisons["incremental_nmb"].item()
    vary = {"price": (0, 10 * lead), "fee": (0, lead + 1)}
    assert (
        "changes within the range of price. It also changes within the range of fee, though"
    ) in microsim.sensitivity(model, vary=vary, **size).verdict()


def test_no_two_parts_of_a_report_have_the_same_heading():
    model = one_process(
        {"alive": {"transitions": [{"to": "dead", "probability": "risk"}]}, "dead": DEAD},
        cycle={"length": 1},
        parameters={"risk": {"value": 0.1, "distribution": "beta", "se": 0.01}},
        outcomes={"deaths": {"at_death": 1}},
    )
    sections = microsim.psa(model, 10, engine="cohort", jobs=1)._page().sections
    blocks = [block for blocks in sections.values() for block in blocks]
    inner = [block.text for block in blocks if getattr(block, "kind", "") == "heading"]
    assert "Other outcomes" in sections
    assert "Other outcomes over the draws" in inner
    assert not sections.keys() & inner


@pytest.mark.parametrize(
    ("harms", "heading", "shown"),
    [((1, 2), "averted", [2, 1]), ((4, 5), "added", [1, 2]), ((1, 5), "added", [-2, 2])],
)
def test_a_harm_that_rises_is_not_shown_as_a_negative_number_averted(harms, heading, shown):
    model = one_process(
        {"a": {}},
        parameters={"n": 3},
        outcomes={"harms": {"at_end": "n", "better": "lower"}},
        strategies={"usual": {}} | {f"with_{n}": {"set": {"n": n}} for n in harms},
    )
    _, (_, cells, _) = group_words.outcome_grids(simulate(model, 10))
    assert [float(cell.split()[0]) for cell in cells[f"harms {heading}"]] == shown
