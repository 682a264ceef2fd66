"""LibreOffice must get microsim's results from each workbook, after its inputs are changed."""

import copy

import numpy as np
import pytest
from exporting import models
from random_models import random_cycle_model, random_submission_model
from spreadsheets import Values, edited, recalculated
from support import SCENARIOS, build, exponential, mortal, needs_office

import microsim
from microsim.exporting.sheets.layout import Layout
from microsim.exporting.trace.model import LiveModel

pytestmark = [pytest.mark.slow, needs_office]
TOTALS = ["life_years", "qalys", "cost"]
SMALL = {"patients": 100, "replications": 2, "jobs": 1}


def solved(model, **options):
    return microsim.run(model, engine="cohort", jobs=1, **options)


def assert_equal_after_edits(cases, folder, tolerance=1e-8):
    """`cases` has, by name, an export, the cells to change, and the model with the same changes."""
    workbooks = [edited(export.workbook, cells) for export, cells, _ in cases.values()]
    for (name, (export, _, changed)), found in zip(
        cases.items(), recalculated(workbooks, folder), strict=True
    ):
        expected = solved(changed).summary[TOTALS].to_numpy()
        before = export.workbook_totals["workbook"][: expected.size]
        assert not np.allclose(expected.ravel(), before), name
        totals = np.array(found.totals(changed))
        assert totals == pytest.approx(expected, rel=tolerance, abs=1e-12), name
        assert found.failures() == [], name


def with_parameters(model, values, **options):
    export = microsim.export(model, 0, **SMALL, **options)
    return export, values, export.model.with_parameters(values)


def small(cases, **options):
    return {
        name: with_parameters(build(**keys), edits, **options)
        for name, (keys, edits) in cases.items()
    }


def shipped(name, **options):
    """A shipped scenario with every parameter that can be changed moved by a little."""
    export = microsim.export(SCENARIOS / f"{name}.yaml", 0, **SMALL | options)
    live, rng = LiveModel(export.model), np.random.default_rng(1)
    names = Layout(live).input_names
    values = {
        name: term.value * rng.uniform(0.95, 0.99)
        for name, term in live.parameters.items()
        if live.input_of(name) is not None and term.value not in (0, 1)
    }
    cells = {names[live.parameters[name]]: value for name, value in values.items()}
    return export, cells, export.model.with_parameters(values)


def test_published_markov_models_and_a_decision_tree(tmp_path):
    cases = {name: shipped(name) for name in ("hip_replacement", "sick_sicker")}
    assert_equal_after_edits(cases | small({"tree": models.TREE}), tmp_path)


def test_hepatitis_c_and_the_colon_submission(tmp_path):
    names = ("hepatitis_c_young", "hepatitis_c_elderly", "colon_submission")
    assert_equal_after_edits({name: shipped(name) for name in names}, tmp_path)


def test_hcc_treatment_is_near_its_simulation_in_a_file_of_a_fair_size(tmp_path):
    export, cells, changed = shipped("hcc_treatment", patients=20_000, replications=10)
    years = export.workbook_totals.query("measure == 'life_years'")
    assert (years["difference"].abs() < 0.01).all()
    assert len(export.workbook) < 30e6
    assert_equal_after_edits({"hcc": (export, cells, changed)}, tmp_path)


def test_every_family_has_a_case():
    stated = {hazard.get("family") for hazard in models.FAMILIES.values()}
    assert stated >= set(microsim.hazards.FAMILIES) - {"rayleigh"}


def test_every_hazard_family(tmp_path):
    cases = small({name: models.of_family(name) for name in models.FAMILIES})
    assert_equal_after_edits(cases, tmp_path)


def test_every_feature_that_a_workbook_can_hold(tmp_path):
    cases = small(models.FEATURES) | small(models.IN_CONTINUOUS_TIME, cycle_length=0.5)
    approximate = [name for name, (own, _, _) in cases.items() if "within" in repr(own)]
    assert approximate == ["mortality_by_time_in_state"]
    del cases["mortality_by_time_in_state"]
    assert_equal_after_edits(cases, tmp_path)


def test_a_ratio_or_a_floor_that_changes_within_a_cycle_is_near_and_says_so(tmp_path):
    cases = small(models.APPROXIMATE)
    for export, _, _ in cases.values():
        assert "within a cycle is read" in repr(export) or "with its floor" in repr(export)
    assert_equal_after_edits(cases, tmp_path, tolerance=5e-4)


def test_a_probability_by_time_in_state_and_a_table_are_watched(tmp_path):
    """Few stay so long that the probability passes 1, so no share of the cohort is negative."""
    keys, _ = models.ill(
        {"hazard": None, "hazard_ratio": None, "probability": "b * time_in_state / 5"},
        processes={"life": models.FEATURES["mortality_by_sex"][0]["processes"]["life"]},
    )
    workbook = microsim.export(build(**keys), 0, **SMALL).workbook
    edits = [{"b": 1}, {("Tables", "B6"): 0.5}]
    above, table = recalculated([edited(workbook, own) for own in edits], tmp_path)
    assert "The greatest probability" in above.failures()
    assert (table["inputs_changed"], table["other_inputs_changed"], table.failures()) == (1, 1, [])


def with_numbers_moved(model, seed):
    """A model with each number that it states in place moved by a little, as a case."""
    export = microsim.export(model, 0, **SMALL)
    live, rng = LiveModel(model), np.random.default_rng(seed)
    stated, cells = copy.deepcopy(model.scenario.model_dump(exclude_unset=True)), {}
    for term, name in Layout(live).input_names.items():
        *keys, last = (own := live.book.inputs[term]).path
        part = stated
        for key in keys:
            part = part[key] if isinstance(part, list) or key in part else {}
        is_share = "start" in keys or "probabilities" in keys
        if (
            isinstance(part, dict)
            and part.get(last) == term.value
            and not (own.is_fixed or is_share)
        ):
            part[last] = cells[name] = term.value * rng.uniform(0.9, 0.99)
    return export, cells, build(**stated)


@pytest.mark.parametrize(
    ("make", "seeds"),
    [
        (random_cycle_model, [0, 1, 2, 3, 4, 6, 7, 8, 12, 15]),
        (lambda seed: random_submission_model(seed, simple=True), range(10)),
    ],
    ids=["markov", "oncology"],
)
def test_random_models(make, seeds, tmp_path):
    """The seeds left out have loops of transitions that take no time, and are slow or refused."""
    assert_equal_after_edits(
        {seed: with_numbers_moved(make(seed), seed) for seed in seeds}, tmp_path
    )


def same(stored, found):
    if isinstance(stored, str) or isinstance(found, str) or None in (stored, found):
        return stored == found
    return found == pytest.approx(stored, rel=1e-9, abs=1e-11)


@pytest.fixture(scope="module")
def reviewed(tmp_path_factory):
    """A model with a PSA, and its workbook after each of some edits."""
    uncertain = {
        "a": {"value": 1.2, "distribution": "gamma", "se": 0.1},
        "b": {"value": 0.8, "lower": 0.7, "upper": 0.9},
        "ratio": 1,
        "price": 0,
    }
    strategies = {
        "usual": {},
        "little": {"set": {"ratio": 0.9, "price": 2000}},
        "much": {"set": {"ratio": 0.3, "price": 4000}},
        "same": {"set": {"ratio": 1}},
        "worse": {"set": {"ratio": 1.2, "price": 3000}},
    }
    keys, _ = models.FEATURES["counter"]
    keys = copy.deepcopy(keys) | {
        "parameters": uncertain,
        "strategies": strategies,
        "horizon": 12,
        "threshold": 2e4,
    }
    keys["processes"]["p"]["states"]["well"]["on_entry"] = {"costs": {"drug": "price"}}
    model = build(**keys)
    export = microsim.export(model, 20, **SMALL)
    edits = {
        "none": {},
        "cheaper": {"little.price": 10, "worse.price": -5000},
        "draw": {"draw": 7},
        "impossible": {"b": 2.4},
        "beyond": {"a": 4},
        "fixed": {"horizon": 3},
    }
    workbooks = [edited(export.workbook, cells) for cells in edits.values()]
    found = recalculated(workbooks, tmp_path_factory.mktemp("reviewed"))
    return export, dict(zip(edits, found, strict=True))


class TestAReviewersEdits:
    def test_the_stored_values_are_those_that_the_formulas_give(self, reviewed):
        export, found = reviewed
        stored, worked_out = Values(export.workbook).cells(), found["none"].cells()
        cells = stored.keys() | worked_out.keys()
        assert len(cells) > 2000
        assert [cell for cell in cells if not same(stored.get(cell), worked_out.get(cell))] == []

    @pytest.mark.parametrize(
        ("edit", "values"), [("none", {}), ("cheaper", {"little.price": 10, "worse.price": -5000})]
    )
    def test_the_incremental_analysis_follows(self, reviewed, edit, values):
        export, found = reviewed
        expected, rows = solved(export.model, set=values).incremental, found[edit].rows("Results")
        top = next(n for n, row in enumerate(rows) if row[:2] == ("Strategy", "Status")) + 1
        for row, own in zip(rows[top:], expected.itertuples(), strict=False):
            assert row[0] == own.strategy
            assert row[1].lower().removeprefix("on the ") == own.status.replace("_", " ")
            figures = [np.nan if cell in (None, "") else cell for cell in row[4:7]]
            assert figures == pytest.approx(
                [own.incremental_cost, own.incremental_qalys, own.icer], nan_ok=True
            )
        assert len(set(expected["status"])) == 3 or edit != "none"

    def test_one_cell_shows_a_draw_of_microsim_s_own_psa(self, reviewed):
        export, found = reviewed
        draws = microsim.psa(export.model, 20, engine="cohort", jobs=1).draws
        seventh = draws[draws["draw"] == sorted(set(draws["draw"]))[6]][TOTALS].to_numpy()
        assert np.array(found["draw"].totals(export.model)) == pytest.approx(seventh, rel=1e-8)
        assert found["draw"].failures() == []
        assert "This is draw 7 of the PSA" in found["draw"].rows("Results")[2][0]

    @pytest.mark.parametrize(
        ("edit", "check"),
        [
            ("impossible", "is a probability"),
            ("beyond", "needs a column"),
            ("fixed", "Time horizon"),
        ],
    )
    def test_an_edit_that_it_cannot_follow_fails_a_check(self, reviewed, edit, check):
        found = reviewed[1][edit]
        assert any(check in failure for failure in found.failures())
        assert found.rows("Results")[2][0].startswith("Do not use these results")

    def test_edited_parameters_are_read_back_and_other_edits_are_warned_of(
        self, reviewed, tmp_path
    ):
        export, found = reviewed
        base = export.model.save(tmp_path)

        def read_back(edit):
            (tmp_path / f"{edit}.xlsx").write_bytes(found[edit].workbook)
            (file := tmp_path / f"{edit}.yaml").write_text(
                f"extends: {base.name}\nparameter_table: {{file: {edit}.xlsx, sheet: Inputs}}\n"
            )
            return microsim.load(file)

        model = read_back("beyond")
        assert model.scenario.value_of("a") == 4
        assert (model.scenario.parameters["a"].se, model.scenario.parameters["b"].upper) == (
            0.1,
            0.9,
        )
        assert "edits-not-read" not in [warning.code for warning in model.warnings]
        assert "edits-not-read" in [warning.code for warning in read_back("cheaper").warnings]


def test_a_cell_of_a_table_that_does_not_suit_its_use_fails_a_check(tmp_path):
    life = models.ill({"hazard": models.LIFE_TABLE}, population={"age": 70, "male": 1})[0]
    cases = [
        (life, 1.5, "Yearly probability of death, cells that are not a probability"),
        (models.of_family("observed_steps")[0], 0.0, "Survival, cells that rise"),
        (models.FEATURES["table_by_age"][0], -5, "cells that are not at least 0"),
    ]
    workbooks = [
        edited(microsim.export(build(**keys), 0, **SMALL).workbook, {("Tables", "B5"): value})
        for keys, value, _ in cases
    ]
    for (_, _, words), found in zip(cases, recalculated(workbooks, tmp_path), strict=True):
        assert any(words in failure for failure in found.failures()), words


def test_an_empty_input_or_one_that_does_not_suit_its_use_fails_a_check(tmp_path):
    state = {"utility": "u", "costs": {"care": "price"}}
    model = mortal(
        exponential(0.1), state, cycle={"length": 1}, parameters={"u": 0.8, "price": 100}
    )
    workbook = microsim.export(model, 0, **SMALL).workbook
    edits = [{"u": 8}, {"price": -1}, {"price": None}, {"u": 1, "price": 0}]
    found = recalculated([edited(workbook, own) for own in edits], tmp_path)
    assert [own.failures() for own in found] == [
        ["u is at most 1"],
        ["price is at least 0"],
        ["Inputs that are empty or hold text"],
        [],
    ]
