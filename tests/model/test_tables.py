"""Tables as functions, and text as a value."""

import numpy as np
import pytest
from support import DEAD, after, build, one_process, simulate

import microsim
from microsim import InputError

ENGINES = ["simpy", "vector", "compiled"]
BANDS = {"distribution": "categorical", "probabilities": {"young": 0.6, "old": "rest"}}
DRUGS = {
    "columns": ["drug", "price", "then"],
    "rows": [["A", 100, "B"], ["B", "2 * dear", "5-FU"], ["5-FU", 1, "5-FU"]],
}


def paying(cost, **keys):
    """A model whose only cost is this lump sum at the start."""
    states = {"alive": {"on_entry": {"costs": {"c": cost}}, "transitions": [after(1, "dead")]}}
    return one_process(states | {"dead": DEAD}, **keys)


def cost_of(cost, engine="vector", **keys):
    return simulate(paying(cost, **keys), 3, engine).summary["cost"].tolist()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_text_key_matches_and_a_numeric_key_takes_the_last_row_at_or_below(engine, tmp_path):
    (tmp_path / "bands.csv").write_text("Band,Hazard ratio\nold,1.8\nyoung,1\n")
    (tmp_path / "ages.csv").write_text("age;cost\n70;3,5\n50;1,5\n60;2,5\n")
    tables = {
        "frailty": {"file": str(tmp_path / "bands.csv"), "key": "band", "value": "hazard_ratio"},
        "care": {"file": str(tmp_path / "ages.csv")},
    }
    population = {"band": BANDS, "age": {"distribution": "uniform", "min": 50, "max": 90}}
    model = paying("frailty(band) * care(age)", tables=tables, population=population)
    patients = simulate(model, 200, engine).patients
    by_age = np.minimum(patients["attribute.age"] // 10, 7) - 3.5
    by_band = np.where(patients["attribute.band"] == "old", 1.8, 1)
    np.testing.assert_allclose(patients["cost"], by_age * by_band)


@pytest.mark.parametrize(("key", "expected"), [(50, 1), (59.99, 1), (60, 2), ("0.1 * 3 * 200", 2)])
def test_a_key_on_a_row_takes_that_row(key, expected):
    assert cost_of(f"t({key})", tables={"t": {"rows": {50: 1, 60: 2}}}) == [expected]


def test_each_sex_may_have_bands_of_its_own():
    rows = [["f", 0, 1], ["f", 60, 2], ["m", 0, 10], ["m", 45, 20], ["m", 70, 30]]
    table = {"columns": ["sex", "age", "cost"], "key": ["sex", "age"], "rows": rows}
    for keys, expected in {'"f", 50': 1, '"f", 75': 2, '"m", 65': 20, '"m", 44': 10}.items():
        assert cost_of(f"cost({keys})", tables={"t": table}) == [expected]


@pytest.mark.parametrize("engine", [*ENGINES, "cohort"])
def test_a_key_that_is_not_there_is_named_unless_a_condition_passes_it_by(engine):
    keys = {"tables": {"t": {"rows": {"young": 5}}}, "population": {"band": BANDS}}
    with pytest.raises(InputError, match="the table 't' has no row with key 'old'"):
        simulate(paying("2 * t(band)", **keys), 50, engine)
    guarded = paying('t(band) if band == "young" else 5', **keys)
    assert simulate(guarded, 50, engine).summary["cost"][0] == pytest.approx(5)


def test_a_missing_key_behind_a_hazard_is_named():
    transition = {"to": "dead", "hazard": {"median": 2}, "when": "t(age) > 0"}
    states = {"alive": {"transitions": [transition]}, "dead": DEAD}
    model = one_process(states, tables={"t": {"rows": {50: 1}}}, population={"age": 49})
    with pytest.raises(InputError, match="no row with key at or below 49"):
        simulate(model, 5)


@pytest.mark.parametrize(
    ("cost", "table", "message"),
    [
        ("t(1)", {"rows": {2: 1}}, "no row with key at or below 1"),
        ("t(1)", {"rows": {"a": 1}}, "is given a number, but its key 'key' is text"),
        ('t("b")', {"rows": {"a": 1}}, "nothing in this scenario is ever 'b'"),
        ("t(1, 2)", {"rows": {0: 1}}, r"Write t\(key\)"),
        ("t(1)", {"rows": {0: "x"}}, "text is not a number"),
        ("t(1)", {"rows": {0: 1, 1: "pirce"}}, "unknown name 'pirce'"),
        ("t(1)", {"rows": {0: "t(1)"}}, "in terms of itself"),
        ("t(1)", {"columns": ["a", "b"], "rows": [[1, 2], [1, 3]]}, "has the same key"),
        ("t(1)", {"columns": ["a", "b"], "rows": [[1, 2, 500]]}, "3 cells but the table has 2"),
        ("t(1)", {"columns": ["a", "b"], "rows": [[1, 2]], "value": "c"}, "no column 'c'"),
        ("t(1)", {"rows": [[1, 2]]}, "List them in `columns`"),
        ("t(1)", {"key": "a"}, "either a `file` or `rows`"),
        ("t(1)", {"file": "absent.csv"}, "absent.csv"),
        (
            "c(1, 1)",
            {"columns": ["a", "b", "c"], "key": ["a", "b"], "rows": [[0, 0, 1], [1, 1, 2]]},
            "lacks some combinations",
        ),
    ],
)
def test_a_faulty_table_or_call_is_one_problem_before_the_run(cost, table, message):
    with pytest.raises(InputError, match=message) as error:
        paying(cost, tables={"t": table})
    assert len(error.value.problems) == 1


def test_a_table_may_share_a_name_with_a_parameter_or_a_new_function_but_not_an_old_one():
    tables = {"round": {"rows": {0: 7}}}
    assert cost_of("round(round)", tables=tables, parameters={"round": 1}) == [7]
    with pytest.raises(InputError, match="'exp' cannot be a table's function"):
        paying(1, tables={"exp": {"rows": {0: 7}}})


def sequence(**keys):
    """A year on each drug in turn, for three years."""
    switch = after(1, "on", on_transition={"set": {"drug": "then(drug)"}})
    keys = {"parameters": {"first": "A", "dear": 10}, "horizon": 3} | keys
    states = {"on": {"costs": {"drug": "price(drug)"}, "transitions": [switch]}}
    return one_process(states, tables={"drugs": DRUGS}, trackers={"drug": "first"}, **keys)


@pytest.mark.parametrize("engine", [*ENGINES, "cohort"])
def test_parameters_and_trackers_hold_text(engine):
    strategies = {"a": {}, "b": {"set": {"first": "B"}}, "f": {"set": {"first": "5-FU"}}}
    model = sequence(strategies=strategies, cycle={"length": 1, "counting": "start"})
    assert simulate(model, 2, engine).summary["cost"].tolist() == [121, 22, 3]


def test_text_is_shown_as_text_and_can_be_set_for_a_run():
    assert microsim.trace(sequence()).events["tracker.drug"].tolist() == ["B", "5-FU"]
    results = simulate(sequence(), 1, set={"first": "B"})
    assert results.patients.loc[0, ["tracker.drug", "cost"]].tolist() == ["5-FU", 22]


def test_a_cell_that_reads_a_parameter_follows_its_draws():
    dear = {"value": 10, "distribution": "gamma", "se": 3}
    model = sequence(parameters={"first": "A", "dear": dear})
    result = microsim.psa(model, draws=20, patients=2, jobs=1)
    drawn = result.parameter_draws["dear"].to_numpy()
    np.testing.assert_allclose(result.draws["cost"], 101 + 2 * drawn)


def test_choices_declare_text_and_catch_a_slip():
    keys = {
        "parameters": {"regimen": {"value": "chemo", "choices": ["chemo", "combo"]}},
        "trackers": {"status": {"value": "well", "choices": ["well", "ill"]}},
    }
    cost = '10 if regimen == "combo" and status != "ill" else 1'
    model = paying(cost, **keys)
    assert simulate(model, 1, set={"regimen": "combo"}).summary["cost"][0] == 10
    with pytest.raises(InputError, match="'ill' is not one of the choices of regimen"):
        model.with_parameters({"regimen": "ill"})
    with pytest.raises(InputError, match=r"ever 'cmobo'\. Did you mean 'combo'"):
        paying('regimen == "cmobo"', **keys)
    with pytest.raises(InputError, match="'regimen' is not a number"):
        paying("regimen + 1", **keys)


@pytest.mark.parametrize(("first", "value"), [('"a"', 1), (0, '"a"')])
def test_a_tracker_keeps_to_text_or_to_numbers(first, value):
    states = {"on": {"on_entry": {"set": {"x": value}}}}
    with pytest.raises(InputError, match=r"holds text, and this is a number|text is not a number"):
        build(trackers={"x": first}, processes={"p": {"start": "on", "states": states}})


def test_a_python_process_reads_and_sets_text():
    def restart(env, patient):
        yield env.timeout(1.5)
        assert (patient["drug"], patient["first"]) == ("B", "A")
        patient.set(drug=patient["first"])

    results = simulate(sequence().with_process(restart), 1, "simpy")
    assert results.summary["cost"][0] == pytest.approx(100 + 10 + 50 + 20)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("ceil(2.1) + 10 * ceil(-2.9) + 100 * ceil(4)", 383),
        ("round(2.5) + 10 * round(-0.5) + 100 * round(0.49)", -7),
        ("round(1.005, 2) + round(1250, -2)", 1301.01),
        ("logistic(log(3)) + logistic(-800)", 0.75),
        ("normal_cdf(1.959963985)", 0.975),
    ],
)
def test_rounding_and_distribution_functions(expression, expected):
    assert cost_of(expression) == [pytest.approx(expected)]


def test_a_files_keys_that_are_blank_or_spelt_two_ways_are_noticed(tmp_path):
    tables = {"t": {"file": str(file := tmp_path / "t.csv"), "key": ["sex", "age"]}}
    file.write_text("sex,age,cost\nmale,0,1\nMale,60,2\n")
    (warning,) = paying('t("male", 70)', tables=tables).warnings
    assert "taken as two" in warning.cause
    file.write_text("sex,age,cost\nmale,0,1\n,60,2\n")
    with pytest.raises(InputError, match="line 3: column 'sex': a value is missing"):
        paying('t("male", 70)', tables=tables)


def test_text_that_nothing_declares_is_told_how():
    with pytest.raises(InputError, match=r"unknown name 'untested'.*declare result with .*choices"):
        paying(1, trackers={"result": "untested"})


@pytest.mark.parametrize(("age", "expected"), [(20, 1), (55, 2), (64.9, 2), (65, 3), (99, 4)])
def test_a_band_holds_from_its_lower_limit(age, expected, tmp_path):
    rows = {"<55": 1, "55-64": 2, "65 to 74": 3, "75+": 4}
    (file := tmp_path / "bands.csv").write_text(
        "age,value\n" + "".join(f"{key},{value}\n" for key, value in rows.items())
    )
    keys = {"population": {"age": age}}
    for table in ({"rows": rows}, {"file": str(file)}):
        assert cost_of("t(age)", tables={"t": table}, **keys) == [expected]
        assert cost_of('t("55-64")', tables={"t": table}) == [2]
    alive = {"costs": {"c": {"clock": "age", "file": str(file)}}}
    model = one_process({"alive": alive}, horizon=0.01, **keys)
    assert simulate(model, 1).summary["cost"].item() == pytest.approx(0.01 * expected)
