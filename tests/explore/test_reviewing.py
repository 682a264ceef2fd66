"""A reviewer's jobs on the shipped scenarios, in Chromium. One server shows each in turn."""

import json
import re
import shlex

import openpyxl
import pandas as pd
import pytest
from browsing import browsing, download, enter, serving
from playwright.sync_api import expect
from support import SCENARIOS

import microsim

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("reviewing") / "model.yaml"


def extend(file, name, more=""):
    base = (SCENARIOS / f"{name}.yaml").as_posix()
    file.write_text(f"extends: {base}\nrun: {{patients: 128, replications: 4}}\n{more}", "utf-8")


@pytest.fixture(scope="module")
def review(file):
    """A function that opens a scenario, with few patients, in place of the last one."""
    pages = []

    def opened(name, more=""):
        while pages:
            pages.pop().close()
        extend(file, name, more)
        pages.append(open_tab())
        return pages[0]

    extend(file, "illness_death")
    with serving(file, jobs=1) as server, browsing(server.address) as open_tab:
        yield opened


def change(page, label, text):
    """Enter a value, and wait for its answer."""
    before = page.locator("#answer").inner_html()
    enter(page, label, text)
    page.wait_for_function("old => document.getElementById('answer').innerHTML != old", arg=before)
    expect(page.locator("#answer .old")).to_have_count(0)
    expect(page.locator("#answer_status")).to_have_text("Up to date.")


def press(page, tab, button):
    page.get_by_role("tab", name=tab).click()
    page.get_by_role("button", name=button).click()


def field(page, label):
    return page.locator(".field", has=page.get_by_label(label, exact=True))


def finds(page, words, label):
    page.get_by_label("Search the inputs").fill(words)
    expect(page.get_by_label(label, exact=True)).to_be_visible()
    expect(page.get_by_label("Seed", exact=True)).to_be_hidden()
    page.get_by_label("Search the inputs").fill("")


def is_refused(page, label, text, message):
    enter(page, label, text)
    expect(field(page, label).locator(".mistake")).to_contain_text(message)
    expect(page.locator("#answer_status")).to_contain_text(re.compile(f"Old result.*{label}", re.S))
    expect(page.locator("#answer_status")).not_to_contain_text(re.compile(r"yaml|line \d|--"))
    page.get_by_role("button", name="Reset all").click()


def test_a_share_is_limited_and_said_to_be_rescaled(review):
    page, share = review("hcc_treatment"), "Share from ablation to death"
    expect(field(page, share)).to_contain_text("rescaled to add up to 1")
    is_refused(page, share, "18", "Enter a number from 0 to 1.")
    is_refused(page, "Share from first TACE to death", "29", "Enter a number from 0 to 1.")
    is_refused(page, "Yearly risk of cirrhosis", "7.3%", "Write 7.3% as 0.073.")
    finds(page, "median time", "Median days after first ablation")
    finds(page, "time horizon", "Horizon (years)")
    expect(page.get_by_placeholder("changed")).to_be_visible()


def test_a_negative_price_is_refused_and_a_fault_is_put_at_its_own_box(review):
    page = review("hip_replacement")
    is_refused(page, "Price of the new prosthesis", "-579", "Enter a number of 0 or more.")
    enter(page, "Cost of a revision", "6000")  # This one is not to blame.
    enter(page, "Yearly risk of another revision", "0.999")
    expect(page.locator("#answer_status")).to_contain_text(
        "Check what you entered for 'Yearly risk of another revision'."
    )
    expect(page.locator("#answer_status")).not_to_contain_text(re.compile(r"yaml|line \d|--"))
    expect(page.locator("[aria-invalid=true]")).to_have_count(1)
    page.get_by_role("button", name="Reset all").click()
    expect(page.locator("#answer_status")).to_have_text("Up to date.")
    press(page, "Tornado", "Run the tornado")
    expect(page.locator("#tornado_status")).to_contain_text("Enter a percentage")
    press(page, "Switching value", "Find it")
    expect(page.locator("#switch_status")).to_contain_text("Enter one under Settings.")


def test_the_starter_gives_the_new_drugs_switching_price_and_varies_its_effect(review, file):
    page = review("illness_death")
    press(page, "Switching value", "Find it")
    # Cost is linear in the price, so two runs give the break-even price.
    at_0, at_1 = (
        microsim.run(file, set={"price": price}, jobs=1).comparisons["incremental_nmb"].item()
        for price in (0, 1)
    )
    expect(page.locator("#switch .lead")).to_contain_text(
        f"'Yearly price of the new drug' rises above {at_0 / (at_0 - at_1):,.0f}"
    )
    page.get_by_role("tab", name="Tornado").click()
    change(page, "Utility while sick", "0.5")
    page.get_by_role("button", name="Run the tornado").click()
    expect(page.locator("#tornado .lead")).to_contain_text(
        "'Utility while sick' (set for this run)"
    )
    expect(page.locator("#tornado")).not_to_contain_text(re.compile("base case", re.I))
    varied, left_out = (page.locator("#tornado table").nth(n) for n in (0, 1))
    expect(varied).to_contain_text("Hazard ratio of sickness on the new drug")
    expect(left_out).to_contain_text("Cost of an admission")
    page.get_by_label("no range").fill("20%")
    page.get_by_role("button", name="Run the tornado").click()
    expect(varied).to_contain_text("Cost of an admission")


@pytest.mark.parametrize(
    ("name", "patients", "cost", "currency"),
    [
        ("diabetes", "People of 50 to 70", "Yearly price of intensive treatment", "GBP"),
        ("cancer_screening", "Women of 40", "Cost of a screen", "EUR"),
        ("sick_sicker", "Healthy people of 25", "Yearly price of treatment A", "USD"),
    ],
)
def test_the_page_opens_on_who_the_patients_are_and_offers_the_price_first(
    review, name, patients, cost, currency
):
    page = review(name)
    expect(page.get_by_text(patients).first).to_be_in_viewport()
    expect(page.get_by_label(f"Threshold ({currency})", exact=True)).to_be_visible()
    costs = page.locator("details", has=page.locator("summary", has_text=re.compile("^Costs$")))
    expect(costs.locator("label").first).to_have_text(cost)


def test_the_table_of_drugs_is_shown_and_can_be_changed(review, file):
    page = review("arthritis_sequences")
    expect(page.get_by_label("First drug", exact=True).locator("option")).to_have_text([*"ABCD"])
    drugs = page.locator("#diagram table", has=page.locator("th", has_text="years_on"))
    expect(drugs).to_contain_text("9000")
    is_refused(page, "Response for drug A", "60", "Enter a number from 0 to 1.")
    expect(page.locator("#answer_status")).to_have_text("Up to date.")
    change(page, "Price for drug A", "1234")
    expect(drugs).to_contain_text("1234")
    rows = microsim.load(file).scenario.tables["drugs"].model_dump(exclude_none=True)
    rows["rows"][0][1] = 1234
    edited = microsim.run(microsim.load(file, values={"tables": {"drugs": rows}}), jobs=1)
    cost = edited.summary.set_index("strategy")["cost"]["A_B_C"]
    expect(page.locator("#answer")).to_contain_text(f"{cost:,.0f}")
    page.get_by_role("tab", name="Answer").click()
    expect(plane := page.locator("#plane img")).to_be_visible()
    assert plane.evaluate("img => img.naturalHeight > 0.8 * img.naturalWidth")  # Two, stacked.


def test_a_fitted_curve_has_plain_names_and_can_be_questioned(review, cli, tmp_path, monkeypatch):
    page, effect = review("colon_submission"), "Overall survival: effect of arm Lev+5FU"
    is_refused(page, "Price of a four-week course", "-1", "Enter a number of 0 or more.")
    finds(page, "waning", "Years until the effect is lost")
    finds(page, "drug price", "Price of a four-week course")
    expect(page.locator("#answer_status")).to_have_text("Up to date.")
    change(page, label := page.locator("label", has_text=effect).inner_text(), "0.25")
    press(page, "Tornado", "Run the tornado")
    rows = page.locator("#tornado table").first.locator("tbody tr > :first-child")
    expect(rows.first).to_be_attached()
    expect(page.locator("#tornado")).not_to_contain_text(re.compile(r"colon_os|logit\("))
    shown = list(dict.fromkeys(rows.all_text_contents()))
    page.get_by_role("tab", name="Switching value").click()
    page.get_by_label("Input", exact=True).select_option(label=label)
    expect(page.get_by_label("To", exact=True)).not_to_have_value("20000")
    page.get_by_role("button", name="Find it").click()
    expect(page.locator("#switch .lead")).to_contain_text(effect)
    sentence = page.locator("#switch .lead").inner_text()
    page.get_by_role("tab", name="Patient").click()
    expect(page.locator("#patient")).to_contain_text("cancer: course, while in recurrence_free")

    page.get_by_role("tab", name="Download").click()
    model = microsim.load(download(page, "Scenario", tmp_path))
    monkeypatch.chdir(tmp_path)
    *_, tornado, switch = map(shlex.split, page.locator("#command").inner_text().splitlines())
    assert cli(*switch[1:], "--jobs", 1, "--no-report").status == 0
    assert cli(*tornado[1:], "--jobs", 1, "--no-report").status == 0
    (found,) = pd.read_csv(f"{switch[-1]}/switching_values.csv").itertuples()
    assert f"{found.low if pd.isna(found.value) else found.value:.4g}" in sentence
    base, ends = (
        pd.read_csv(f"{tornado[-1]}/{table}.csv").dropna(subset="incremental_nmb")
        for table in ("base_case", "one_way")
    )
    reach = ends.groupby("parameter")["incremental_nmb"].agg(["min", "max"])
    centre = base["incremental_nmb"].item()
    widths = reach["max"].clip(lower=centre) - reach["min"].clip(upper=centre)
    assert shown[:5] == [model.named_inputs[name].label for name in widths.nlargest(5).index]


def test_the_scenario_analyses_follow_the_inputs_and_say_when_they_do_not(review, file):
    stated = microsim.load(SCENARIOS / "colon_evidence.yaml").scenario.scenario_analyses
    others = {name: None for name in stated if name != "Patients aged 70"}
    page = review("colon_evidence", f"scenario_analyses: {json.dumps(others)}")
    press(page, "Scenario analyses", "Run the analyses")
    expect(page.locator("#scenarios .lead")).to_contain_text("in the base case")
    enter(page, "Price for treatment drug_a", "20000")
    expect(page.locator("#answer_status")).to_contain_text("Run this tab's analysis again.")
    expect(page.locator("#scenarios .old")).to_have_count(1)
    page.get_by_role("button", name="Run the analyses").click()
    expect(page.locator("#answer_status")).to_have_text("Up to date.")
    table = microsim.compare(file, set={"price[drug_a]": 20_000}, jobs=1).scenario_analyses
    cost = table.query("analysis == 'Patients aged 70'")["incremental_cost"].iloc[0]
    expect(page.locator("#scenarios tr", has_text="Patients aged 70").first).to_contain_text(
        f"{cost:,.0f}"
    )
    expect(page.locator("#scenarios tbody tr").first).to_contain_text("Changed inputs")


def test_the_live_workbook_has_the_present_inputs_and_is_offered_only_while_it_does(
    review, file, cli, tmp_path, monkeypatch
):
    page, button = review("hip_replacement"), "Build the live workbook"
    offer = page.get_by_role("link", name="Download the live workbook")
    change(page, "Price of the new prosthesis", "900")
    change(page, "Mortality of women from age 85", "0.3")
    press(page, "Download", button)
    expect(page.locator("#excel_status")).to_contain_text("Building the workbook.")
    page.get_by_role("button", name="Stop").click()
    expect(page.locator("#excel_status")).to_have_text("Stopped.")
    expect(offer).to_have_count(0)
    expect(page.get_by_label("Groups")).to_be_hidden()

    page.get_by_label("PSA draws to store").fill("0")
    page.get_by_role("button", name=button).click()
    book = openpyxl.load_workbook(
        download(page, "Download the live workbook", tmp_path), data_only=True
    )
    ((sheet, cell),) = book.defined_names["cost.np1"].destinations
    values = {"cost_np1": 900, "death_risk[85, mortality_of_women]": 0.3}
    cost = microsim.run(file, set=values, engine="cohort").summary["cost"].iloc[1]
    assert book[sheet][cell].value == pytest.approx(cost, rel=1e-8)
    download(page, "Scenario", tmp_path)
    monkeypatch.chdir(tmp_path)
    *_, command = map(shlex.split, page.locator("#command").inner_text().splitlines())
    assert cli(*command[1:], "--jobs", 1).status == 0
    totals = pd.read_csv(f"{command[-1]}/workbook_totals.csv")
    assert totals["workbook"].iloc[-1] == pytest.approx(cost, rel=1e-8)

    enter(page, "Price of the new prosthesis", "950")
    expect(page.locator("#answer_status")).to_contain_text(f"{button} again.")
    expect(offer).to_have_count(0)
    expect(page.locator("#command")).not_to_contain_text("export")


def test_a_live_workbook_takes_groups_or_is_refused_in_the_pages_words(review):
    page = review("hip_replacement", "population: {age: {distribution: uniform, min: 55, max: 65}}")
    page.get_by_role("tab", name="Download").click()
    page.get_by_label("Groups").fill("2")
    page.get_by_role("button", name="Build the live workbook").click()
    expect(page.locator("#excel")).to_contain_text("age is taken in 2 groups")
    expect(page.locator("#command")).to_contain_text("--groups 2")
    page = review("diabetes")
    press(page, "Download", "Build the live workbook")
    expect(page.locator("#excel_status")).to_contain_text("no workbook can hold this model")
    expect(page.locator("#excel_status")).not_to_contain_text(re.compile(r"yaml|line \d|--|`"))
