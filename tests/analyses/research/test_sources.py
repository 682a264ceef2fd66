"""`voi` on a finished PSA and on another tool's table, from Python and as a command."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SCENARIOS, SHARED, assert_share, assert_within_error, mortal, needs_shared

import microsim
from microsim import InputError
from microsim.cli import main

RESEARCH = """\
research:
  population: {per_year: 5000, years: 10}
  studies:
    survey: {sizes: [10, 100], normal: {mean: u_sick, sd: 0.2}, cost: {fixed: 5000}}
"""
SCENARIO = f"extends: {(SCENARIOS / 'illness_death.yaml').as_posix()}\nthreshold: 42000\n"
SMALL = ["--draws", "60", "--patients", "100", "--engine", "vector"]


def command(*words):
    with pytest.raises(SystemExit) as stop:
        main([*map(str, words), "--jobs", "1"])
    return stop.value.code


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """With a PSA that was made before the scenario had any `research`."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.yaml").write_text(SCENARIO)
    assert command("psa", "m.yaml", *SMALL, "--no-report", "--out", "before") == 0
    (tmp_path / "m.yaml").write_text(SCENARIO + RESEARCH)
    return tmp_path


def test_a_finished_psa_gives_what_a_new_one_does(folder):
    assert command("voi", "m.yaml", *SMALL, "--no-report", "--out", "new") == 0
    for number, psa in enumerate(("before", "new/psa")):
        assert command("voi", "m.yaml", "--psa", psa, "--no-report", "--out", number) == 0
        for name in ("evsi.csv", "perfect_information.csv"):
            pd.testing.assert_frame_equal(*(pd.read_csv(f"{f}/{name}") for f in ("new", number)))
    assert pd.read_csv("new/evsi.csv")["evsi"].gt(0).all()
    assert json.loads((folder / "0" / "manifest.json").read_text())["draws"] == 60


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"set": {"drug_cost": 1}}, "the simulated results differ"),
        ({"threshold": 42_001}, "did not work out the EVPI at a threshold of 42,001"),
        ({"seed": 0}, "seed: this does not apply to a finished PSA"),
        ({"psa": "."}, "holds no finished PSA"),
    ],
)
def test_the_psa_of_another_model_is_refused(folder, options, words):
    with pytest.raises(InputError, match=words):
        microsim.voi("m.yaml", **{"psa": "before", "jobs": 1} | options)


def test_a_changed_distribution_is_noticed_and_a_new_threshold_is_applied(folder):
    options = {"patients": 100, "engine": "vector", "jobs": 1}
    psa = microsim.psa("m.yaml", 60, **options)
    wider = {"parameters": {"u_sick": {"value": 0.6, "distribution": "beta", "se": 0.06}}}
    with pytest.raises(InputError, match="the parameter draws differ"):
        microsim.voi(microsim.load("m.yaml", values=wider), psa=psa, jobs=1)
    reused = microsim.voi(psa, threshold=41_234, jobs=1)
    fresh = microsim.voi("m.yaml", 60, threshold=41_234, **options)
    pd.testing.assert_frame_equal(reused.evsi, fresh.evsi)
    pd.testing.assert_frame_equal(reused.perfect_information, fresh.perfect_information)


@pytest.mark.slow
def test_the_report_holds_the_research_and_its_folder_can_be_reused(folder):
    assert command("report", "m.yaml", *SMALL, "--out", "all") == 0
    assert "The value of research" in (folder / "all" / "report.html").read_text("utf-8")
    reused = microsim.voi("m.yaml", psa="all", jobs=1)
    pd.testing.assert_frame_equal(pd.read_csv("all/evsi.csv"), reused.evsi)


def normal_loss(mean, sd):
    return sd * stats.norm.pdf(mean / sd) - abs(mean) * stats.norm.sf(abs(mean) / sd)


def draws(count=4003):
    """At a threshold of 1,000, b gains 50 + x + y over a, where y = x / 2 + independent noise."""
    x, rest, shared = np.random.default_rng(1).normal(0, [[200], [400], [1]], (3, count))
    table = {"sim": np.arange(count) + 1, "x value": x, "cost_y": x / 2 + rest, "fixed": 2.0}
    table |= {"Cost (a)": 1000.0, "QALYs (a)": 5 + shared, "note": "text"}
    table |= {"b.cost": 1950 - table["cost_y"], "b.qaly": 6 + shared + x / 1000}
    table |= {"cost_c": 9000.0, "effect_c": shared}
    return pd.DataFrame(table).sort_values("x value")


def test_a_table_gives_the_frontier_the_curves_and_the_values_of_information():
    research = {
        "studies": {"s": {"sizes": [25], "normal": {"mean": "x_value", "sd": "500 * fixed"}}}
    }
    result = microsim.voi(draws(), threshold=1000, research=research, evppi=["x_value,cost_y"])
    statuses = result.psa_incremental.set_index("strategy")["status"].to_dict()
    assert statuses == {"a": "frontier", "b": "frontier", "c": "dominated"}
    curve = result.acceptability.query("threshold == 1000 and strategy == 'b'")
    assert_share(curve["probability"], stats.norm.cdf(50 / 500), 4003)
    perfect = result.perfect_information.set_index("parameter")
    spreads = {
        "(all)": 500,
        "x_value + cost_y": 500,
        "x_value": 300,
        "cost_y": 190_000 / 170_000**0.5,
    }
    assert set(perfect.index) == set(spreads) and not result.warnings
    exact = [normal_loss(50, spreads[name]) for name in perfect.index]
    assert_within_error(perfect["value"], exact, perfect["value_se"], z=3)
    assert_within_error(
        result.evsi["evsi"], normal_loss(50, 300 / 2**0.5), result.evsi["evsi_se"], 3
    )
    # Sorting the rows must not make the batches alike, which would hide their error.
    assert 2 < perfect["value_se"]["x_value"] < 10


def test_the_command_reads_named_columns_and_a_file_of_research(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {
        "Cost (a)": "c1",
        "QALYs (a)": "e1",
        "b.cost": "c2",
        "b.qaly": "e2",
        "x value": "u_sick",
    }
    (table := draws(200).rename(columns=names)).to_csv("d.csv", sep=";", decimal=",", index=False)
    (tmp_path / "r.yaml").write_text("currency: GBP\n" + RESEARCH)
    words = ["--strategy", "old=c1,e1", "--strategy", "new=c2,e2", "--research", "r.yaml"]
    assert command("voi", "d.csv", "--threshold", 1000, *words, "--no-report") == 0
    gain = 1000 * (table["e2"] - table["e1"]) - table["c2"] + table["c1"]
    evpi = pd.read_csv("outputs/evpi.csv").set_index("threshold")["evpi"][1000]
    assert evpi == pytest.approx(gain.clip(lower=0).mean() - max(gain.mean(), 0))
    assert "with no discounting" in (text := capsys.readouterr().out) and "GBP 1,000" in text
    (tmp_path / "r.yaml").write_text(RESEARCH.replace("u_sick", "u_sik"))
    assert command("voi", "d.csv", "--threshold", 1000, *words) == 2
    assert "r.yaml, line 4: research.studies.survey.normal.mean" in capsys.readouterr().err


def test_a_strategy_whose_costs_are_misspelt_is_not_dropped_in_silence():
    table = draws(100).rename(columns={"b.cost": "bb.cost"})
    (warning,) = microsim.voi(table, threshold=1000).warnings
    assert "no column of costs matches b.qaly" in warning.cause


TRIAL = {"studies": {"s": {"sizes": [9], "trial": {"strategies": ["a"], "follow_up": 1}}}}


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (draws(100), {"threshold": None}, "threshold: a table of draws has none"),
        (draws(100), {"patients": 5}, "patients: this does not apply to a table"),
        (draws(100), {"research": TRIAL}, "no patients to simulate in a trial"),
        (draws(100), {"strategy": {"a": ["cost_c"], "b": ["x", "y"]}}, "not two columns"),
        (draws(100).iloc[:, :6], {}, "do not give two strategies' costs and effects"),
        (draws(100).assign(qalys_c=1), {}, "'c' has too many columns"),
        (draws(100).assign(x_value=1.5), {}, "two columns would both be the parameter 'x_value'"),
        (draws(100).assign(cost_c=[1.0] * 99 + [None]), {}, "line 101.*a value is missing"),
        (draws(100).assign(cost_a_undisc=1, qalys_a_undisc=1), {}, "mix discounted and"),
        (draws(20), {}, "20 draws are too few"),
    ],
)
def test_a_faulty_table_is_refused_by_name(table, options, words):
    with pytest.raises(InputError, match=words):
        microsim.voi(table, **{"threshold": 1000} | options)


@needs_shared
def test_the_chemotherapy_table_gives_the_values_of_the_r_package_voi():
    study = {"sizes": [200], "binomial": ["p_side_effects_t1", "p_side_effects_t2"]}
    table = SHARED / "outside" / "voi" / "chemo_psa.csv"
    result = microsim.voi(table, threshold=20_000, research={"studies": {"trial": study}})
    perfect = result.perfect_information.set_index("parameter")["value"]
    assert perfect["(all)"] == pytest.approx(368.605, abs=0.0005)
    for published in (262, 265):
        assert perfect["p_side_effects_t2"] == pytest.approx(published, rel=0.05)
    for published in (239, 242):
        assert result.evsi["evsi"].item() == pytest.approx(published, rel=0.05)


def test_a_change_that_few_draws_show_is_noticed():
    def model(cap):
        costs = {"costs": {"care": f"treated * (500 - min(x, {cap}))"}}
        return mortal(
            {"family": "fixed", "time": 1},
            costs,
            parameters={"treated": 0, "x": {"value": 450, "distribution": "normal", "se": 100}},
            strategies={"old": {}, "new": {"set": {"treated": 1}}},
            threshold=1,
        )

    done = microsim.psa(model(9000), 50, patients=2, jobs=1)
    assert microsim.voi(model(9000), psa=done).perfect_information["value"][0] > 0
    with pytest.raises(InputError, match="the inputs differ"):
        microsim.voi(model(8000), psa=done)


def totals_of(names):
    random = np.random.default_rng(2)
    columns = {"p": random.random(200)}
    for number, name in enumerate(names):
        columns[f"cost_{name}"] = random.normal(9000, 100, 200)
        columns[f"effect_{name}"] = random.normal(5 + number, 0.01, 200)
    return pd.DataFrame(columns)


def test_a_strategy_may_be_called_d_and_results_are_no_parameters():
    table = totals_of("ABCD")
    for kind in ("cost", "effect"):
        table[f"{kind}_B_vs_A"] = (table[f"{kind}_B"] - table[f"{kind}_A"]).round(4)
    result = microsim.voi(table.assign(INMB=table["p"] ** 2), threshold=1000)
    assert result.model.strategies == tuple("ABCD")
    assert list(result.perfect_information["parameter"]) == ["(all)", "p"]


@pytest.mark.parametrize(
    ("more", "strategy", "words"),
    [
        ({"cost_drug": 25, "effect_drug": 0.7}, None, "may not be one strategy's totals"),
        ({}, {"a": ("effect_A", "cost_A"), "b": ("effect_B", "cost_B")}, "in that order"),
        ({"dalys": 1}, {"a": ("cost_A", "dalys"), "b": ("cost_B", "dalys")}, "DALYs averted"),
    ],
)
def test_columns_that_would_reverse_the_answer_are_refused(more, strategy, words):
    with pytest.raises(InputError, match=words):
        microsim.voi(totals_of("AB").assign(**more), threshold=1000, strategy=strategy)


def study_of(**keys):
    study = {"sizes": [100], "cost": {"fixed": 10**6}} | keys
    research = {"population": {"per_year": 100, "years": 10}, "studies": {"s": study}}
    return microsim.voi(totals_of("AB"), threshold=1000, research=research)


def test_a_study_that_no_draw_rewards_costs_its_price_and_gets_a_cautious_verdict():
    result = study_of(binomial="p")
    assert "1,000,000 -1,000,000" in " ".join(str(result).split())
    assert "a rare gain may have been missed" in result.verdict()


def test_a_poisson_study_reports_when_its_follow_up_ends():
    assert "after 8 years, which leaves 200" in " ".join(
        str(study_of(poisson={"rate": "p", "follow_up": 8})).split()
    )


def test_arms_divide_the_patients():
    text = " ".join(str(study_of(binomial=[{"probability": "p", "share": 0.9}, "p / 2"])).split())
    assert "in 90% of" in text and "in 10% of" in text
    with pytest.raises(InputError, match="more than all the patients"):
        study_of(binomial=[{"probability": "p", "share": 0.8}] * 2)


def test_research_in_another_currency_is_refused(folder):
    (folder / "m.yaml").write_text(SCENARIO + "currency: GBP\n")
    (folder / "r.yaml").write_text(RESEARCH + "currency: USD\n")
    with pytest.raises(InputError, match="this is USD, but the scenario is in GBP"):
        microsim.voi("m.yaml", research="r.yaml")
