"""The page's fields, and the scenario that their changes make."""

import math
from pathlib import Path

import pandas as pd
import pytest
from support import assert_within_error, one_process

import microsim
from microsim.explore import jobs, report
from microsim.explore.fields import fields, search_range
from microsim.explore.limits import Limits
from microsim.explore.question import Question
from microsim.model.loading import as_model
from microsim.report.page import Grid


def ask(path, typed, sets=()):
    """`typed` is by the last key of each field's path."""
    base = microsim.load(path)
    model = as_model(base, {"inputs": sets})
    named = {field.path: field for field in fields(base, model)}
    typed = {next(p for p in named if p[-1] == name): text for name, text in typed.items()}
    values = [(field, field.parse(typed.get(path, field.text))) for path, field in named.items()]
    return Question.of(path, model, values)


def test_parameters_are_grouped_by_what_reads_them(scenario):
    model = microsim.load(scenario)
    found = {field.path: field for field in fields(model, model)}
    groups = {path[1]: field.group for path, field in found.items() if path[0] == "parameters"}
    assert groups["price"] == groups["setting"] == "Costs"
    assert groups["rate"] == found["strategies", "drug", "set", "effect"].group
    assert groups["rate"] == "Course of the disease"
    assert (groups["utility"], groups["wtp"]) == ("Quality of life", "Settings")
    assert ("threshold",) not in found  # The parameter stands in its place.
    assert found["parameters", "setting"].choices == ("ward", "home")
    assert found["strategies", "drug", "set", "effect"].text == "0.7"
    assert "Gamma distribution, one-way range 4,068 to 6,026" in found["parameters", "price"].notes
    assert groups["doubled"] == "Worked out from other inputs"
    replaced = found["parameters", "drug_cost"]
    assert (replaced.label, replaced.group) == ("drug_cost in usual", "What the strategies set")


def test_a_live_workbook_says_which_inputs_were_changed_on_the_page(write):
    path = write(
        "model.yaml",
        """
        horizon: 3
        cycle: {length: 1}
        parameters: {price: 10}
        processes: {life: {start: alive, states: {alive: {costs: {care: price}}}}}
        """,
    )
    _, html = jobs.export(ask(path, {"price": "25"}), draws=0, jobs=1)
    assert "It differs from its scenario file in price (25 in place of 10)." in html


def test_a_switching_value_is_first_sought_in_a_range_that_can_be_searched():
    model = one_process(
        {"a": {"costs": {"all": "asked + ranged + plain + zero"}}},
        parameters={
            "asked": 5,
            "ranged": {"value": 5, "lower": 4, "upper": 12},
            "plain": -4,
            "zero": 0,
        },
        strategies={"old": {}, "new": {}},
        threshold=1000,
        sensitivity={"switch": {"asked": [0, 90]}},
    )
    ranges = [search_range(model, field) for field in fields(model, model) if field.name]
    assert ranges == [(0, 90), (2.5, 12), (-8, -2), (0, 1)]


def test_a_parameter_behind_two_settings_does_not_pass_for_one_of_them(scenario):
    text = scenario.read_text("utf-8").replace("0.03", "r").replace("  wtp:", "  r: 0.03\n  wtp:")
    scenario.write_text(text, "utf-8")
    found = {field.label: field for field in fields(*[microsim.load(scenario)] * 2)}
    assert found["Discount rate for costs"].path == ("discount", "costs")
    assert (found["r"].group, found["r"].limits.high) == ("Settings", 0.4)


@pytest.mark.parametrize(
    "text", ["", "rate", "1,5", "1 000", "nan", "inf", "1e400", "1_0", "-1", "101", "2*3", "\u0663"]
)
def test_only_a_plain_number_within_the_limits_is_taken(text):
    with pytest.raises(ValueError, match=r"from 0 to 100|separator"):
        Limits(0, 100).parse(text)


def test_numbers_as_people_type_them():
    assert [Limits().parse(t) for t in (" 1.5 ", ".5", "\u22122", "1E3")] == [1.5, 0.5, -2, 1000]
    with pytest.raises(ValueError, match="whole"):
        Limits(whole=True).parse("1.5")


def test_changes_give_what_the_options_of_run_give(scenario):
    typed = {"rate": "0.3", "setting": "home", "wtp": "1e4", "seed": "9", "patients": "50"}
    question = ask(scenario, typed, ["generic"])
    options = {"engine": "vector", "jobs": 1, "seed": 9, "patients": 50}
    changed = {"rate": 0.3, "setting": "home", "wtp": 1e4}
    for asked, expected in (
        (question, microsim.run(scenario, inputs="generic", set=changed, **options)),
        (question.base_case, microsim.run(scenario, **options)),
    ):
        pd.testing.assert_frame_equal(jobs.estimate(asked, jobs=1).summary, expected.summary)
    assert {group.label for group in question.load().uncertainty} == {"price", "utility"}
    assert [group.label for group in ask(scenario, {"price": "1"}).load().uncertainty] == [
        "utility"
    ]


def test_settings_and_a_strategys_value_reach_the_closed_form(scenario):
    typed = {"horizon": "5", "effects": "0.2", "costs": "0", "effect": "0.5", "doubled": "0.6"}
    results = jobs.estimate(ask(scenario, typed), jobs=1)
    drug = results.summary.iloc[1]

    def years(rate):
        return 0.9 * -math.expm1(-5 * rate) / rate

    assert_within_error(drug["qalys"], 0.8 * years(0.15 + math.log(1.2)), drug["qalys_se"])
    assert_within_error(drug["cost"], 6000 * years(0.15), drug["cost_se"])
    assert [cohort.name for cohort in results.model.cohorts] == ["short"]


def test_a_changed_input_is_an_assumption_and_no_change_is_the_base_case(scenario):
    inputs = jobs.estimate(ask(scenario, {"utility": "0.5"}), jobs=1, patients=2).inputs
    row = inputs.set_index("input").loc["utility"]
    assert (row["value"], row["basis"], row["description"]) == ("0.5", "assumption", "while alive")
    same = ask(scenario, {"price": "5e3"})
    assert same == same.base_case


@pytest.mark.parametrize(("patients", "replications"), [(800, 10), (10**6, 1), (7, 1000), (10, 2)])
def test_each_estimate_is_a_part_of_the_next(scenario, patients, replications):
    question = ask(scenario, {"patients": str(patients), "replications": str(replications)})
    *quick, last = jobs.sizes(microsim.load(scenario), question)
    sizes = [
        *((size["patients"], size["replications"]) for size in quick),
        (patients, replications),
    ]
    assert last == {}
    assert math.prod(sizes[0]) <= 2000
    assert all(list(side) == sorted(side) for side in zip(*sizes, strict=True))


def test_the_base_case_stands_beside_each_row_on_the_same_random_numbers(scenario):
    question = ask(scenario, {"price": "2500"})
    now, base = (jobs.estimate(q, jobs=1, patients=50) for q in (question, question.base_case))
    increments = report.answer_blocks(now, base)[0].cells.query("Strategy == 'drug'")
    assert increments["Inputs"].str[:4].tolist() == ["Chan", "Base"]
    assert increments["Incremental QALYs"].nunique() == 1
    icers = increments["ICER"].str.split().str[0].str.replace(",", "").astype(float)
    assert icers.tolist() == [round(run.incremental["icer"][1]) for run in (now, base)]
    assert icers.iloc[0] < 0.6 * icers.iloc[1]


def test_labels_are_shown_and_a_family_is_changed_through_its_parameters():
    path = Path(__file__).with_name("family.yaml")
    found = {field.label: field for field in fields(*[microsim.load(path)] * 2)}
    assert [f.label for f in found.values() if f.path[0] == "strategies"] == ["fee in Usual care"]
    assert any(field.path[0] == "overrides" for field in found.values())
    assert found["Price of the new drug ($ or $)"].group == "Costs"
    question = ask(path, {"age": "85", "new_price": "100", "patients": "40"})
    now, base = (jobs.estimate(q, jobs=1)._labelled for q in (question, question.base_case))
    assert (now.model.horizon, base.model.horizon) == (25, 30)
    (costs,) = (now.summary.set_index("strategy")["cost"].iloc[1:].round(6).unique()).tolist()
    assert costs > 0  # The two drugs now cost the same.
    subgroups = next(
        b.cells for b in report.plane_blocks(now, base) if "Share" in getattr(b, "cells", ())
    )
    assert subgroups.iloc[:3, :3].replace("\u00a0", " ", regex=True).to_numpy().tolist() == [
        ["younger", "Usual care", "Changed"],
        ["younger", "Usual care", "Base case"],
        ["younger", "The old drug", "Changed"],
    ]


def test_without_shiny_the_command_says_how_to_install_it(cli, scenario, monkeypatch):
    monkeypatch.setattr("microsim.cli.explore.find_spec", lambda name: None)
    done = cli("explore", scenario)
    assert done.status == 2
    assert 'python -m pip install "shiny' in done.err


@pytest.mark.slow
def test_many_strategies_keep_their_colours_and_their_room_beside_the_base_case():
    path = microsim.examples()["arthritis_sequences"]
    question = ask(path, {"drugs[A, price]": "1000", "patients": "32", "replications": "2"})
    now, base = (jobs.estimate(q, jobs=1)._labelled for q in (question, question.base_case))
    assert now._decision.efficient != base._decision.efficient
    figure = report.plane_blocks(now, base)[0].figure
    figure.draw_without_rendering()
    assert not figure.axes[0].get_tightbbox().overlaps(figure.axes[1].get_tightbbox())
    for run, ax in zip((base, now), figure.axes, strict=True):
        named = {text.get_text() for text in ax.get_legend().texts}
        assert not ax.get_legend().get_window_extent().overlaps(ax.bbox)
        assert run is base or named.issuperset(run._decision.efficient)
    colours = [
        line.get_color() for line in report.survival_blocks(now, base)[0].figure.axes[0].lines
    ]
    assert colours[:24] == colours[24:]


def test_a_long_name_in_a_table_wraps_at_its_underscores_and_stays_text():
    cells = pd.DataFrame({"Strategy": ["<b>screening_every_year", "no_test"], "Cost": ["1", "2"]})
    html = jobs.draw(lambda: [Grid(cells)])
    assert "&lt;b&gt;screening_<wbr>every_<wbr>year</td>" in html and ">no_test<" in html
