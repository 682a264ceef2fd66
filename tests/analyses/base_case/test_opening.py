"""What a decision maker meets first in a report."""

import pandas as pd
import pytest
from support import SCENARIOS, exponential, mortal, simulate

import microsim
from microsim.analyses.base_case.opening import change_blocks
from microsim.analyses.changes import change_table
from microsim.report.page import NOTES, Grid, Text

PRICE = {"value": 2000, "label": "Price of the drug", "lower": 1000, "upper": 3000}


def drug(effect=0.5, **keys):
    return mortal(
        exponential("0.2 * hr"),
        {"utility": 0.8, "costs": {"drug": "price * treated"}},
        parameters={"price": PRICE, "hr": 1, "treated": 0},
        strategies={
            "usual": {},
            "new": {"set": {"hr": effect, "treated": 1}, "label": "The new drug"},
        },
        **{"threshold": 30000, "currency": "GBP", "horizon": 20} | keys,
    )


def sections(result):
    return result._contents().page().sections


def prose(blocks, *kinds):
    texts = (b for b in blocks if isinstance(b, Text) and (not kinds or b.kind in kinds))
    return " ".join(block.text for block in texts)


def changes(model, base=None):
    return [tuple(row) for row in change_blocks(model, base)[-1].cells.to_numpy()]


def test_it_opens_with_the_question_the_answer_the_table_and_the_changes():
    results = simulate(drug(description="Adults."), 5000, set={"price": 2500})
    found = sections(results)
    assert list(found)[:2] == ["Question", "Answer"]
    assert list(found)[-2:] == [NOTES, "Reproducing this run"]
    assert prose(found["Question"]) == (
        "Adults. Which strategy is the best value for money, at a threshold of GBP 30,000 per "
        "QALY? The strategies are “usual” and “The new drug”."
    )
    assert found["Answer"][0].kind == "lead"
    standard, changed = (block.cells for block in found["Answer"] if isinstance(block, Grid))
    assert standard["ICER"].tolist() == ["", f"{results.incremental['icer'][1]:,.0f}"]
    assert changed.to_numpy().tolist() == [["Price of the drug", "2000", "2500"]]
    assert "Monte Carlo" not in prose(found["Answer"])
    assert "Monte Carlo" in prose(found[NOTES])


def test_noise_stands_beside_the_answer_only_if_it_could_change_the_choice():
    close = simulate(drug(threshold=4500), 30)
    assert close._decision.rivals
    assert "The difference in net benefit" in prose(sections(close)["Answer"], "warning")
    assert "--sampling" not in prose(sections(close)["Answer"])

    clear = simulate(drug(0.9999, threshold=100), 1000)  # Its ICER is in doubt, but not its fate.
    assert "The difference in" not in prose(sections(clear)["Answer"])
    assert "The difference in QALYs" in prose(sections(clear)[NOTES], "warning")


def test_the_changes_come_from_input_sets_settings_and_another_model():
    model = drug(input_sets={"dear": {"price": 12000}})
    assert change_blocks(model) == change_blocks(model.with_sampling("sobol")) == []
    dear = model.with_inputs("dear").changed(threshold=20000)
    assert changes(dear) == [
        ("Threshold", "30,000", "20,000"),
        ("Price of the drug", "2000", "12,000"),
    ]
    assert "the input set dear" in change_blocks(dear)[-1].caption
    assert changes(drug(0.7, horizon=10), drug()) == [
        ("Time horizon", "20", "10"),
        ("hr, under The new drug", "0.5", "0.7"),
    ]
    old, new = (
        drug(tables={"drugs": {"columns": ["drug", "dose"], "rows": [["A", 1], ["B", dose]]}})
        for dose in (2, 3)
    )
    assert changes(new, old) == [("dose of B, in the table drugs", "2", "3")]


def test_two_analyses_of_one_kind_are_both_in_the_report_and_its_tables(tmp_path):
    model, size = drug(), {"patients": 200, "replications": 2, "engine": "vector", "jobs": 1}
    analyses = [
        microsim.sensitivity(model, **size),
        microsim.sensitivity(model, switch={"price": (0, 50000)}, **size),
        microsim.sensitivity(model, vary={"price": (10, 20)}, **size),
    ]
    microsim.write_report(microsim.run(model, **size), *analyses, out=tmp_path, base=drug(0.6))
    html = (tmp_path / "report.html").read_text("utf-8")
    assert all(text in html for text in ("Tornado", "rises above", "hr, under The new drug"))
    assert (tmp_path / "switching_values.csv").exists()
    values = [set(pd.read_csv(tmp_path / f"one_way{end}.csv")["value"]) for end in ("", "_2")]
    assert values == [{1000, 3000}, {10, 20}]


@pytest.mark.parametrize("name", ["illness_death", "liver_competing_risks"])
def test_no_flag_or_backtick_comes_before_the_notes(name):
    found = sections(simulate(SCENARIOS / f"{name}.yaml", 40))
    for heading in list(found)[: list(found).index(NOTES)]:
        text = " ".join(getattr(b, "text", None) or b.caption for b in found[heading])
        assert "`" not in text and " --" not in text and "(--" not in text, heading


def test_a_cycle_length_for_a_model_in_continuous_time_is_named_among_the_changes():
    run = microsim.run(mortal(exponential(1)), engine="cohort", cycle_length=0.5, jobs=1)
    assert change_table(run.model).to_numpy().tolist() == [["Cycle length", "none", 0.5]]


def test_the_psa_names_what_it_held_fixed_by_its_label():
    parameters = {
        "rate": {"value": 0.3, "distribution": "gamma", "se": 0.03},
        "hr": {"value": 2, "label": "Excess mortality"},
    }
    model = mortal(exponential("rate * hr"), parameters=parameters, cycle={"length": 1})
    verdict = microsim.psa(model, 10, engine="cohort", jobs=1).verdict()
    assert "held fixed (Excess mortality)" in verdict
