"""A figure that rests on a handful of events gets a caution, a mark or a wider interval."""

import numpy as np
import pytest
from scipy import stats
from support import DEAD, SCENARIOS, after, build, exponential, mortal, simulate

import microsim
from microsim.analyses.base_case import group_words, words
from microsim.analyses.base_case.outcome_tables import margin, share_interval
from microsim.analyses.comparison import words as comparison_words
from microsim.outcomes import Sum

DEAR = {"on_entry": {"costs": {"care": 50_000}}}


def harmful(risk, harmed=DEAR, way=None, **keys):
    """Everyone pays for care while alive, and the new strategy has a risk of harm."""
    alive = {
        "costs": {"care": "price"},
        "transitions": [{"to": "dead", "hazard": exponential(0.2)}],
    }
    harm = {"safe": {"transitions": [way or {"to": "harmed", "immediate": "risk"}]}}
    strategies = {"usual": {}, "new": {"set": {"risk": risk}}}
    return build(
        parameters={"risk": 0, "price": 10},
        processes={
            "life": {"start": "alive", "states": {"alive": alive, "dead": DEAD}},
            "harm": {"start": "safe", "states": harm | {"harmed": harmed}},
        },
        **{"strategies": strategies} | keys,
    )


@pytest.mark.parametrize(
    "model",
    [
        harmful(1e-9),
        harmful(1e-9, {"costs": {"care": 20_000}}),
        harmful(1e-9, way={"to": "harmed", "hazard": exponential("risk")}),
        harmful(1e-9, {"on_entry": {"costs": {"care": "1000 * age"}}}, population={"age": 50}),
        harmful(1e-9, way={"to": "harmed", "probability": "risk"}, cycle={"length": 1}),
    ],
)
def test_a_costly_event_that_nobody_had_is_named(model):
    [caution] = words.rare_event_cautions(simulate(model, 2000))
    assert "cost" in caution
    assert "Under new, 'safe -> harmed' happened to nobody in the whole run. Run more" in caution


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_the_caution_goes_once_there_are_enough_events(sampling):
    few, many = (
        simulate(harmful(0.002), patients, replications=10, sampling=sampling)
        for patients in (137, 2000)
    )
    count = few.event_counts.query("strategy == 'new' and to == 'harmed'")["events"].item()
    assert 1 < count < 10
    assert any(f"happened {count} times" in caution for caution in words.cautions(few))
    assert not words.rare_event_cautions(many)


def test_an_event_that_cannot_happen_or_cannot_matter_gets_no_caution():
    dearer = {"usual": {}, "new": {"set": {"price": 20}}}
    for way in (None, {"to": "harmed", "hazard": exponential("risk")}):
        assert not words.rare_event_cautions(simulate(harmful(0, way=way, strategies=dearer), 2000))
    cheap = {"to": "harmed", "immediate": 1e-9}
    model = harmful(0, {"on_entry": {"costs": {"care": 1}}}, cheap, strategies=dearer)
    assert not words.rare_event_cautions(simulate(model, 2000))


MEN = {"male": {"distribution": "bernoulli", "p": 1}}


@pytest.mark.parametrize(
    "ways",
    [
        [{"to": "harmed", "hazard": exponential(0.1), "when": "not male"}],
        [{"to": "harmed", "hazard": exponential(0.1), "when": "time > 50"}],
        [{"to": "harmed", "hazard": exponential("0.1 * (1 - male)")}],
        [{"to": "harmed", "immediate": "0.1 * (1 - male)"}],
        [{"to": {"harmed": "1 - male", "spared": "rest"}, "hazard": exponential(0.1)}],
        [{"to": "spared", "immediate": 1}, {"to": "harmed", "immediate": 0.1}],
        [{"to": "harmed", "hazard": exponential(0.1)}, after(0, "spared")],
    ],
)
def test_a_transition_that_is_closed_to_these_patients_gets_no_caution(ways):
    states = {"safe": {"transitions": ways}, "spared": {}, "harmed": DEAR}
    start = {"harmed": "1 - male", "safe": "rest"}
    model = build(processes={"harm": {"start": start, "states": states}}, population=MEN)
    assert not words.rare_event_cautions(simulate(model, 500))


def test_an_unseen_risk_that_differs_between_patients_gets_one():
    way = {"to": "harmed", "hazard": exponential("risk"), "when": "male and time > 5"}
    [caution] = words.rare_event_cautions(simulate(harmful(1e-9, way=way, population=MEN), 500))
    assert "'safe -> harmed' happened to nobody" in caution


def test_a_partition_has_rare_events_only_where_few_leave_a_state():
    def cautions(death_rate):
        curves = {"free": {"hazard": exponential(0.3)}, "ill": {"hazard": exponential(death_rate)}}
        process = {"partitioned": curves, "states": {"free": {}, "ill": {}, "dead": DEAD}}
        return words.rare_event_cautions(simulate(build(processes={"p": process}, horizon=2), 200))

    assert not cautions(0.1)
    [caution] = cautions(1e-9)
    assert "'leaving ill' happened to nobody in the whole run. Run more" in caution


def test_a_python_process_adds_no_transitions_that_it_never_asked_for():
    def idle(env, patient):
        yield env.timeout(1)

    model = mortal(exponential(0.2)).with_process(idle)
    assert not words.rare_event_cautions(simulate(model, 100, "simpy", replications=10))


def test_other_rare_events_are_named():
    ways = [{"to": name, "hazard": exponential(1e-9)} for name in ("stroke", "bleed")]
    states = {"safe": {"transitions": ways}, "stroke": DEAR, "bleed": DEAR}
    model = build(processes={"harm": {"start": "safe", "states": states}})
    [caution] = words.rare_event_cautions(simulate(model, 100))
    assert "'safe -> bleed' happened to nobody" in caution
    assert "Also rare was 'safe -> stroke'." in caution


def test_a_report_with_no_mark_does_not_explain_one(tmp_path, undrawn):
    simulate(harmful(0.3), 500).save(tmp_path)
    assert "marked *" not in (tmp_path / "report.html").read_text("utf-8")


def test_rare_deaths_put_life_years_at_risk():
    [caution] = words.rare_event_cautions(simulate(mortal(exponential(1e-4)), 1000))
    assert "life-years" in caution and "cost" not in caution


def test_a_rare_starting_state_is_named():
    process = {"start": {"harmed": 1e-9, "safe": "rest"}, "states": {"safe": {}, "harmed": DEAR}}
    [caution] = words.rare_event_cautions(simulate(build(processes={"harm": process}), 100))
    assert "cost may" in caution and "'starting in harmed'" in caution


def test_a_small_subgroup_gets_its_own_caution():
    score = {"distribution": "uniform", "min": 0, "max": 1}
    model = harmful(0.004, population={"score": score}, subgroups={"few": "score < 0.02"})
    results = simulate(model, 10_000)
    assert not words.rare_event_cautions(results)
    [caution] = group_words.subgroup_cautions(results)
    assert "in the subgroup 'few' may be much too small" in caution


def test_the_report_marks_cells_and_a_comparison_passes_the_caution_on(tmp_path):
    outcomes = {"harms": {"per_year": 'harm == "harmed"'}}
    results = simulate(model := harmful(0.002, outcomes=outcomes), 1500)
    caption, cells, _ = next(group_words.outcome_grids(results))
    assert "marked *" in caption
    assert [cell.endswith(")*") for cell in cells["harms"]] == [False, True]
    results.save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count(")*</td>") >= 4 and "because of rare events" in page
    compared = microsim.compare({"a": model, "b": harmful(0.2)}, patients=50, jobs=1)
    assert [note[:2] for note in comparison_words.cautions(compared)] == ["a:"]


def test_the_limits_of_an_event_count_cover_however_rare_it_is():
    """Summed over the binomial distribution, so with no simulation."""
    patients, counts = 1370, np.arange(200.0)
    half = margin(Sum.over_patients(patients, counts, counts))
    for expected in np.geomspace(0.05, 100, 200):
        hits = abs(counts - expected) <= half * patients
        coverage = stats.binom.pmf(counts, patients, expected / patients)[hits].sum()
        assert 0.93 < coverage < (0.97 if expected > 15 else 1.001)


def test_no_event_is_not_shown_as_no_error():
    counts = simulate(harmful(1e-9), 1000).event_counts.iloc[-1]
    assert (counts["events"], counts["lower"], counts["upper"]) == (0, 0, pytest.approx(0.003))
    everyone_alive = sum([Sum.one_unit(100, 100)] * 9, Sum.one_unit(100, 100))
    assert share_interval(everyone_alive, stratified=False) == pytest.approx((0.997, 1))


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(SCENARIOS.glob("*.yaml")), ids=lambda file: file.stem)
def test_no_shipped_scenario_gets_the_caution(file):
    model = microsim.load(file)
    results = microsim.run(model, jobs=1, engine="simpy" if model.arms[0].interacts else "vector")
    for subgroup in (None, *model.scenario.subgroups):
        assert not words.rare_event_cautions(results, subgroup)


def test_a_rare_event_goes_by_the_labels_of_its_states():
    (caution, *_) = words.cautions(simulate(harmful(1e-9, DEAR | {"label": "Bleeding"}), 2000))
    assert "'safe -> Bleeding' happened to nobody" in caution
