"""The example, what a study's files feed, and what its report may show."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import SCENARIOS, assert_within_error, exponential, mortal

import microsim
from microsim.registry import words
from microsim.registry.api import run_study, synthetic_records
from microsim.registry.words import rows_of


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """The shipped example, with fewer people."""
    folder = tmp_path_factory.mktemp("example")
    text = (SCENARIOS / "registry" / "hepatitis_c.yaml").read_text()
    text = re.sub(r"(other_people|other_records): \d+", r"\1: 500", text)
    text = text.replace("samples: 500", "samples: 100").replace("per_year: 1", "per_year: 0.5")
    (folder / "study.yaml").write_text(text.replace("patients: 8000", "patients: 2000"))
    found = run_study(synthetic_records(folder / "extract", folder / "study.yaml"))
    found.save(folder, report=False)
    return found, folder


@pytest.mark.slow
def test_a_cycle_models_probabilities_and_costs_come_back(example):
    found, _ = example
    truth = microsim.load(SCENARIOS / "hepatitis_c_young.yaml").scenario.parameters
    # Moves fall on whole years, so events a person-year estimate the annual probability. Under
    # 65, the general mortality that is applied first takes less than 1% off it.
    rates = rows_of(found.transition_rates, group="cohort", age_class="15-64", sex="all")
    rates = rates.set_index(rates["from"] + "_to_" + rates["to"])
    rates = rates[rates.index.isin(truth)]
    assert len(rates) >= 5
    for name, row in rates.iterrows():
        expected = truth[name].value * row["person_years"]
        assert_within_error(row["events"], expected, expected**0.5, z=3)
    costs = rows_of(found.costs, group="cohort", age_class="all", phase="all", category="all")
    for row in costs[costs["state"] != "transplant"].itertuples():
        assert_within_error(row.cost, truth[f"cost_{row.state}"].value, row.cost_se, z=3)


def test_an_acknowledged_warning_is_kept_with_its_reason_but_not_raised(example):
    found, _ = example
    assert "age_classes" not in [warning.place.item for warning in found.warnings]
    (accepted,) = found.acknowledged
    assert "rates at 0" in accepted.cause
    assert accepted.remedy.startswith("Acknowledged: Few patients over 65")


def test_episodes_feed_fit_transitions(example, cli, tmp_path):
    found, folder = example
    options = ("--time-unit", "years", "--family", "exponential", "--no-report", "--out", tmp_path)
    assert cli("fit", "transitions", folder / "episodes.csv", *options).status == 0
    ours = rows_of(found.transition_rates, group="cohort", age_class="all", sex="all")
    both = ours.query("events > 0").merge(
        pd.read_csv(tmp_path / "estimates.csv"), on=["from", "to"]
    )
    assert len(both) == (ours["events"] > 0).sum()
    assert list(both["estimate"]) == pytest.approx(list(both["rate"]), rel=1e-5)


def test_visits_feed_fit_panel(example, cli, tmp_path):
    _, folder = example
    files = folder / "panel.yaml", folder / "visits_untreated.csv"
    done = cli("fit", "panel", *files, "--no-report", "--out", tmp_path)
    assert done.status == 0
    assert "Converged" in done.out


def test_the_report_names_no_patient_and_masks_small_counts(cli, extract, result, tmp_path):
    study = extract(study=("name: Boundaries", "name: <i>Boundaries</i>"))
    done = cli("registry", study, "--mask-below", 3, "--out", tmp_path)
    assert done.status == 0
    page = (tmp_path / "report.html").read_text()
    figures = "".join(file.read_text() for file in tmp_path.glob("figures/*.svg"))
    for patient in set(result.cohort["patient"]) | {"stranger", "two_faced"}:
        assert patient not in re.sub(r'class="\w+"|base64,[^"]*', "", page) + figures + done.out
    assert "<i>" not in page
    assert "&lt;3" in page
    assert not re.search(r'class="number">[12]( \(\d+\.\d%\))?<', page.split("Survival</h2>")[0])
    assert "Younger than 15: &lt;3" in figures
    saved = pd.read_csv(tmp_path / "flow.csv")
    assert saved.equals(result.flow.astype(saved.dtypes))


def masked(found, below):
    spec = found.study.spec.model_copy(update={"mask_below": below})
    return replace(found, study=replace(found.study, spec=spec))


def test_no_exact_count_is_left_to_subtract_from(example):
    found, cells = masked(example[0], 7), words
    counts = [
        cells.flow_cells(found)[["Removed", "Remaining"]],
        cells.quality_cells(found)[["Count", "Of"]],
        cells.code_cells(found)[["Found"]],
        cells.population_cells(found, by_age=True)[["Events"]],
        cells.ratio_cells(found)[["Deaths"]],
    ]
    for group in ("cohort", "untreated"):
        counts += [
            cells.baseline_cells(found, group),
            cells.transition_cells(found, group, ("age_class", "sex"))[["Events"]],
            cells.cost_cells(found, group)[["Patients"]],
        ]
    for table in counts:
        whole = (re.fullmatch(r"([\d,]+)( \(.*%\))?", cell) for cell in table.to_numpy().ravel())
        assert {int(match[1].replace(",", "")) % 7 for match in whole if match} == {0}


def test_masked_rates_and_figures_follow_the_rounded_count(result):
    # Three men died, which a mask of 2 shows as 4. The other figures must say 4 too.
    found, spread = masked(result, 2), np.exp(1.959964 / 2)
    true, shown = (
        rows_of(table, measure="population_mortality", age_class="all", sex="male").iloc[0]
        for table in (
            result.population_rates,
            words.population_rows(found, result.population_rates),
        )
    )
    assert (true["events"], shown["events"]) == (3, 4)
    assert shown["upper"] == pytest.approx(4 * spread / true["at_risk"])
    assert shown["standardised"] == pytest.approx(4 / 3 * true["standardised"])
    expected = result.mortality_ratios["expected"].iloc[0]
    assert words.ratio_cells(found).iloc[0, -1].startswith(f"{4 / expected:.2f} (")
    assert "4 (28.6%)" in words.baseline_cells(found, "cohort")["all"].tolist()
    # Of all the moves, only mild to cirrhosis happened more than once.
    moves = rows_of(result.transition_rates, group="cohort", age_class="all", sex="all")
    drawn = found.plot_rates().lines[0].get_xdata()
    assert list(drawn[drawn > 0]) == pytest.approx(list(1000 * moves.query("events == 2")["rate"]))
    for curve in found.plot_survival().lines:
        assert 12 * np.min(-np.diff(np.unique(curve.get_ydata())[::-1]), initial=1) > 1.99


def test_plots_take_and_return_axes(result):
    assert "Cohort: 13" in [text.get_text() for text in result.plot_flow().texts]
    assert len(result.plot_survival(since_entry=True).lines) == 3
    shown = len(words.transition_cells(result, "untreated"))
    assert len(result.plot_rates("untreated").get_yticklabels()) == shown
    assert len(result.plot_costs().patches) == 3 * 2 * 2
    with pytest.raises(microsim.InputError, match="Did you mean 'untreated'"):
        result.plot_costs("untreatd")


def test_a_study_needs_no_costs_and_no_second_state(extract):
    study = extract(study=(", cost: cost}", "}"))
    study.write_text(re.sub(r"  treated:.*\n|, cirrhosis: cirrhosis.*y", "", study.read_text()))
    found = run_study(study)
    assert found.costs.empty
    assert list(found.scenario["processes"]["disease"]["states"]) == ["mild", "death"]
    assert not found.model.warnings


def test_synthetic_records_need_a_scenario_and_stay_in_their_folder(extract, write, tmp_path):
    with pytest.raises(microsim.InputError, match="names no scenario"):
        synthetic_records(tmp_path, extract())
    text = (SCENARIOS / "registry" / "hepatitis_c.yaml").read_text()
    text = text.replace("people.csv", "../people.csv").replace("patients: 8000", "patients: 9")
    with pytest.raises(microsim.InputError, match="beside the study file"):
        synthetic_records(tmp_path / "out", write("study.yaml", text))
    assert not (tmp_path / "people.csv").exists()


@pytest.mark.parametrize("name", ["population_rates", "transition_rates"])
def test_a_table_of_rates_is_a_target_as_it_stands(result, name):
    table, columns, where = getattr(result, name), {"band": "age_class"}, {"sex": "all"}
    if name == "population_rates":
        columns["person_years"], where["measure"] = "at_risk", "incidence"
    else:
        where |= table.loc[0, ["group", "from", "to"]].to_dict()
    target = {"kind": "external", "measure": "m", "file": table, "columns": columns, "where": where}
    model = mortal(
        exponential(0.1),
        horizon=100,
        population={"age": 0},
        measures={"m": {"entries": {"p": ["dead"]}, "by": "current_age"}},
        validation={"seen": target | {"open_to": 100}},
    )
    rows = table[(table[list(where)] == pd.Series(where)).all(axis=1)].set_index("age_class")
    (measure,) = model.arms[0].measures
    assert [edge for edge, _ in measure.bands] == result.study.age_bounds and not model.warnings
    assert sum(figure.value for figure in measure.target.figures) == rows.loc["all", "events"]
