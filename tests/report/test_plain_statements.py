"""A report says no more than its numbers support, and says it where the reader meets them."""

import openpyxl
import pandas as pd
import pytest
from support import SCENARIOS, exponential, mortal, simulate

import microsim
from microsim.analyses.base_case import rare_events, words
from microsim.analyses.psa import evppi_words
from microsim.analyses.validation.findings import findings
from microsim.analyses.validation.words import headline, summary_cells
from microsim.report.page import Grid, Picture, Text, spelt_out


def drug(hrs=(0.5,), rate=0.2, **keys):
    parameters = {"price": {"value": 2000, "lower": 1000, "upper": 3000}, "hr": 1, "doses": 0}
    drugs = {f"d{n}": {"set": {"hr": hr, "doses": n * n}} for n, hr in enumerate(hrs, 1)}
    return mortal(
        exponential(f"{rate} * hr"),
        {"utility": 0.8, "costs": {"drug": "price * doses", "care": 100}},
        parameters=parameters | keys.pop("parameters", {}),
        strategies={"usual": {}} | drugs,
        **{"threshold": 30000, "horizon": 20} | keys,
    )


def page(result):
    return result._contents().page()


def prose(blocks):
    return " ".join(block.text for block in blocks if isinstance(block, Text))


def grids(blocks):
    return {block.caption: block.cells for block in blocks if isinstance(block, Grid)}


@pytest.fixture(scope="module")
def colon():
    size = {"replications": 2, "set": {"price": 3000}}
    results = simulate(SCENARIOS / "colon_submission.yaml", 200, **size)
    return results, page(results)


def test_moves_within_a_partition_are_not_counted_but_its_events_are(colon):
    blocks = colon[1].sections["Survival and states"]
    events = grids(blocks)["Transitions and events per patient"]
    assert set(events["To"]) == {"(course)", "(adverse_event)"}
    assert "not how many move" in prose(blocks)


def test_too_few_replications_are_mentioned_beside_the_answer(colon):
    assert "too few replications" in prose(colon[1].sections["Answer"])
    enough = simulate(drug(), 100, replications=5, sampling="sobol")
    assert "replications" not in prose(page(enough).sections["Answer"])


def test_changed_results_are_not_headed_as_the_base_case(colon):
    for sections in (colon[1].sections, colon[1].submission):
        assert sections["Results with the changed inputs"] and not sections.get("Base case")
    reported = colon[1].submission["CHEERS 2022 checklist"][-1].cells["Reported in"]
    assert reported[22].startswith("Results with the changed inputs")


def test_a_breakdowns_increments_add_up_to_the_incremental_cost(colon):
    results, report = colon
    added = grids(report.sections["Disaggregated results"])["Cost by category"].iloc[:, -1]
    assert added.name == "Increment of levamisole and fluorouracil over observation"
    total = added.str.replace(",", "").astype(float).sum()
    assert total == pytest.approx(results.comparisons["incremental_cost"].item(), abs=3)


@pytest.mark.parametrize("seed", range(6))
def test_identical_strategies_share_the_lead(seed):
    results = simulate(drug([1]), 50, replications=4, sampling="sobol", seed=seed, set={"price": 0})
    assert "d1 and usual share the highest net benefit." in words.headline(results)
    assert results.comparisons["incremental_nmb_se"].item() == 0


def test_a_long_frontier_and_its_doubts_are_each_said_briefly():
    results = simulate(drug([0.5, 0.4, 0.35, 0.33], threshold=None), 40)
    lead, doubt, *_ = page(results).sections["Answer"]
    assert "The cheapest is usual." in lead.text and "Compared with" not in lead.text
    for row in results.incremental.query("status == 'frontier'").iloc[1:].itertuples():
        assert f"{row.icer:,.0f} for {row.strategy}" in lead.text
    assert "could change the status or ICER of" in doubt.text and doubt.text.count(". ") == 1


def test_monte_carlo_error_is_explained_once_where_it_is_first_met():
    known = set()
    first, later = (spelt_out([Text("Monte Carlo standard errors.")], known) for _ in range(2))
    assert first[1].text.startswith("Monte Carlo error: the chance") and len(later) == 1


def test_a_figure_on_which_few_replications_agree_does_not_look_exact():
    cells = rare_events.marked(["0.002", "0", "5 (1)"], [0.002, 0, 5], [0, 0, 1], True)
    assert cells == ["0.002 (?)", "0", "5 (1)"]
    assert "could not be measured" in rare_events.footnote(cells, False)


def test_an_outcome_is_called_better_only_if_the_scenario_says_so():
    outcomes = {"plain": {"at_death": 1}, "judged": {"at_death": 1, "better": "lower"}}
    blocks = page(simulate(drug(outcomes=outcomes), 20)).sections["Technical specification"]
    text = " ".join(block.cells.to_csv() for block in blocks if isinstance(block, Grid))
    assert "lower is better" in text and "higher is better" not in text


def test_a_pass_is_weak_if_the_ratio_of_events_excludes_1():
    """The curves' gap is spread over the periods, none of which is far out by itself."""
    changes = {"chemotherapy.treated": 0.5, "colon_os: effect of arm=Lev+5FU": 0.4}
    results = simulate(SCENARIOS / "colon_submission.yaml", 500, replications=4, set=changes)
    table, summary = results.validation, results.validation_summary
    assert list(summary["verdict"]) == ["pass", "pass"] and summary["ratio_upper"][1] < 0.9
    (sentence,) = findings(table, summary, "years")
    assert "only weakly: there were 123 events" in sentence and "chance" not in sentence
    assert list(summary_cells(summary, "years")["Verdict"]) == ["pass", "weak pass"]
    assert headline(summary).endswith("It passes 'chemotherapy' only weakly.")


def test_the_hazards_say_why_their_lines_stop():
    results = simulate(drug(rate=1, appraisal={"follow_up": 2}), 2000)
    (picture,) = (b for b in page(results).sections["Extrapolation"] if isinstance(b, Picture))
    assert "leaves out periods with under 30 deaths" in picture.caption


def test_parameters_that_are_worth_nothing_share_a_row():
    drawn = {f"x{n}": {"value": 1, "distribution": "gamma", "se": 0.01} for n in range(5)}
    model = drug(rate=" * ".join(["0.2", *drawn]), parameters=drawn, cycle={"length": 1})
    psa = microsim.psa(model, 200, engine="cohort", jobs=1)
    (_, cells, _), notes = evppi_words.table(psa, list(psa.groups))
    assert cells.to_numpy().tolist()[1:] == [["Each of the 5 parameters or groups", "about 0"]]
    assert notes == []


def test_the_main_sheet_ranks_the_inputs_and_has_words_for_truths(tmp_path):
    model = drug(rate="rate", parameters={"rate": 0.2}, cycle={"length": 1})
    vary = {"price": (1999, 2001), "rate": (0.0123456789, 0.4)}
    result = microsim.sensitivity(model, vary=vary, engine="cohort", jobs=1)
    result.save(tmp_path, report=False, xlsx=True)
    rows = list(openpyxl.load_workbook(tmp_path / "results.xlsx")["main results"].iter_rows())[2:]
    assert [row[0].value for row in rows] == ["rate"] * 4 + ["price"] * 4
    assert pd.read_csv(tmp_path / "one_way.csv")["parameter"][0] == "price"
    assert rows[0][2].number_format == "#,##0.00000"
    values = [cell.value for row in rows for cell in row]
    assert "yes" in values and not any(isinstance(value, bool) for value in values)
