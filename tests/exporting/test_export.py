"""What a workbook holds, and the models that it refuses."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from exporting import models
from random_models import random_submission_model
from spreadsheets import Values, named_cells
from support import DEAD, SCENARIOS, after, build, exponential, mortal, one_process

import microsim
from microsim.exporting.terms.names import Names, sheet_names

SMALL = {"patients": 100, "replications": 2, "jobs": 1}
IN_EXCEL_2016 = {
    *(
        "IF",
        "IFERROR",
        "AND",
        "NA",
        "MIN",
        "MAX",
        "ABS",
        "INT",
        "ROUND",
        "MOD",
        "EXP",
        "LN",
        "SQRT",
    ),
    *("SUM", "SUMPRODUCT", "COUNT", "COUNTIF", "AVERAGE", "INDEX", "MATCH", "LOOKUP", "ROW"),
    *("GAMMALN", "_xlfn.GAMMA.DIST", "_xlfn.NORM.S.DIST", "_xlfn.PERCENTILE.INC"),
}


def exported(keys, draws=0, **options):
    return microsim.export(build(**keys), draws, **SMALL | options)


def formulas(export):
    book = openpyxl.load_workbook(io.BytesIO(export.workbook))
    cells = (cell for sheet in book for row in sheet.iter_rows() for cell in row)
    return [getattr(c.value, "text", c.value) for c in cells if c.data_type == "f"]


@pytest.fixture(scope="module")
def hepatitis():
    return microsim.export(SCENARIOS / "hepatitis_c_young.yaml", 10, jobs=1)


def test_formulas_are_short_and_use_only_common_functions(hepatitis):
    gamma = exported(models.of_family("gengamma")[0])
    found = formulas(hepatitis) + formulas(gamma)
    unquoted = re.sub(r'"[^"]*"', "", " ".join(found))
    called = set(re.findall(r"([\w.]+)\(", unquoted))
    assert called <= IN_EXCEL_2016
    assert max(map(len, found)) < 400
    assert "vba" not in " ".join(zipfile.ZipFile(io.BytesIO(hepatitis.workbook)).namelist())


def test_the_workings_hold_no_pasted_values(hepatitis):
    book = openpyxl.load_workbook(io.BytesIO(hepatitis.workbook))
    for name in ("Time", "Curves", "Probabilities", "Trace antivirals", "Results", "Calculations"):
        cells = (cell for row in book[name].iter_rows(min_col=2) for cell in row)
        assert [
            cell.coordinate for cell in cells if cell.data_type == "n" and cell.value is not None
        ] == []
    assert book["Trace antivirals"].freeze_panes == "C5"
    assert len(book["Results"]._charts) == len(book["PSA"]._charts) == 2


def test_no_two_rows_of_weights_for_one_trace_have_the_same_label(hepatitis):
    labels = [row[0] for row in Values(hepatitis.workbook).rows("Weights") if row[0]]
    first = labels[: next(n for n, own in enumerate(labels) if own.startswith("Trace antivirals"))]
    assert sum(label.startswith("Liver death") for label in first) > 1
    assert len(set(first)) == len(first)


def test_the_probabilistic_icer_is_that_of_psa(hepatitis):
    rows = Values(hepatitis.workbook).rows("PSA")
    row = next(row for row in rows if (*row[:2],) == ("antivirals", "On the frontier"))
    expected = microsim.psa(hepatitis.model, 10, engine="cohort", jobs=1).psa_incremental.iloc[1]
    assert list(row[2:5]) == pytest.approx(
        expected[["incremental_cost", "incremental_qalys", "icer"]].tolist()
    )


def test_it_names_what_differs_from_its_scenario_file():
    keys = models.ill(threshold=100)[0]
    assert "differs from its scenario" not in str(exported(keys))
    said = str(exported(keys, set={"a": 2}, threshold=5000))
    assert "a (2 in place of 1.2)" in said
    assert "(5,000 in place of 100)" in said


def test_each_parameter_has_its_name_its_distribution_and_its_source(hepatitis):
    values = Values(hepatitis.workbook)
    assert values["drug_price"] == 30000
    headings, *rows = values.rows("Inputs")[3:]
    row = dict(zip(headings, next(row for row in rows if row[0] == "drug_price"), strict=True))
    assert (row["distribution"], row["se"], row["source"]) == ("gamma", 6000, "assumption")


def test_the_stored_analyses_are_microsim_s_own(hepatitis):
    values, model = Values(hepatitis.workbook), hepatitis.model
    one_way = microsim.sensitivity(model, jobs=1).one_way.query(
        "parameter == 'cure_rate' and strategy == 'antivirals'"
    )
    row = next(row for row in values.rows("One-way") if row[0] == "Share cured by antivirals")
    assert row[1:9] == pytest.approx(
        [
            *one_way["value"],
            *one_way["incremental_cost"],
            *one_way["incremental_qalys"],
            *one_way["icer"],
        ]
    )
    scenario = microsim.run(model, inputs="cirrhosis", engine="cohort", jobs=1).comparisons
    row = next(row for row in values.rows("Scenario analyses") if row[0] == "cirrhosis")
    assert row[6] == pytest.approx(scenario["icer"][0])
    assert "stored values" in values.rows("One-way")[1][0]


@pytest.mark.parametrize(
    ("shares", "joint"),
    [
        ({"x": 0.6, "y": 0.4}, {"distribution": "dirichlet", "n": 20}),
        ({"x": "2 / 3", "y": 1 / 3}, {"distribution": "dirichlet", "n": 20}),
        ({}, {"file": pd.DataFrame({"x": np.arange(200) / 200, "y": 1 - np.arange(200) / 200})}),
    ],
)
def test_reading_an_unedited_workbook_back_changes_nothing(shares, joint, tmp_path):
    """Not even the draws of parameters that are drawn together, however their values are given."""
    keys, _ = models.ill({"to": {"dead": "x", "well": "y"}})
    keys["parameters"] |= shares
    keys["parameters"]["a"] = {"value": "6 / 5", "distribution": "gamma", "se": "0.1 * value"}
    keys["joint"] = {"after": joint | {"parameters": ["x", "y"]}}
    model = build(**keys)
    base = model.save(tmp_path)
    microsim.export(model, 5, jobs=1).save(tmp_path / "out")
    (file := tmp_path / "back.yaml").write_text(
        f"extends: {base.name}\nparameter_table: {{file: out/model.xlsx, sheet: Inputs}}\n"
    )
    before, later = (microsim.psa(own, 5, engine="cohort", jobs=1).draws for own in (model, file))
    assert later["cost"].to_numpy() == pytest.approx(before["cost"].to_numpy(), rel=1e-12)


def test_time_in_state_needs_no_column_for_each_cycle():
    keys = models.FEATURES["competing_clocks"][0] | {"cycle": {"length": "1/12"}, "horizon": 10}
    assert len(Values(exported(keys).workbook).rows("Trace usual")[3]) < 25


def test_a_model_in_continuous_time_gets_cycles_that_are_short_enough_and_states_its_gap():
    """Two stays of a month's mean each last about three months in monthly cycles."""
    states = {
        "first": {"transitions": [{"to": "second", "hazard": exponential(3)}]},
        "second": {"transitions": [{"to": "dead", "hazard": exponential(3)}]},
        "dead": DEAD,
    }
    export = exported(
        {"horizon": 5, "processes": {"p": {"start": "first", "states": states}}}, patients=5000
    )
    years = export.workbook_totals.iloc[0]
    assert export.model.common.cycle.length < 1 / 90
    assert years["workbook"] == pytest.approx(2 / 3, rel=0.01)
    assert years["difference"] == pytest.approx(years["workbook"] / years["simulation"] - 1)
    assert any(
        f"{abs(years['difference']):.2%} in life-years" in str(row[0])
        for row in Values(export.workbook).rows("Contents")
    )


def test_cycles_given_as_an_option_are_not_those_of_the_simulation(cli, write, tmp_path):
    scenario = write(
        "model.yaml",
        """
        horizon: 4
        processes:
          p:
            start: first
            states:
              first: {costs: {drug: 1}, transitions: [{to: second, hazard: {median: 0.1}}]}
              second: {}
        """,
    )
    size = "--patients", 2000, "--jobs", 1, "--engine", "vector"
    assert cli("export", scenario, "--cycle-length", 1, *size, "--out", tmp_path).status == 0
    cost = pd.read_csv(tmp_path / "workbook_totals.csv").set_index("measure").loc["cost"]
    assert cost["simulation"] == pytest.approx(0.1 / np.log(2), abs=5 * cost["simulation_se"])
    assert cost["difference"] > 1


def test_patients_are_grouped_before_they_are_put_in_cycles(cli, tmp_path):
    age = {"distribution": "uniform", "min": 50, "max": 60}
    model = one_process({"alive": {}}, population={"age": age}, horizon={"age": 70})
    export = microsim.export(model, 0, groups=1, cycle_length=1, patients=20, jobs=1)
    assert export.workbook_totals["workbook"][0] == pytest.approx(70 - 55)
    options = ("--groups", 1, "--cycle-length", "12 months", "--draws", 0, "--patients", 20)
    done = cli("export", model.save(tmp_path / "saved"), *options, "--out", tmp_path / "out")
    assert done.status == 0 and "15.0000" in done.out and done.err.count("[no-death]") == 1


def test_a_model_that_compares_nothing_is_still_set_beside_its_simulation():
    export = exported(models.ill(compare=[], cycle=None)[0], cycle_length=1)
    assert list(export.workbook_totals["strategy"]) == ["usual"] * 3 + ["new"] * 3


def test_a_range_that_makes_the_model_invalid_is_left_out_of_the_one_way_analysis():
    keys, _ = models.ill({"to": {"dead": "b", "well": 0.2}})
    keys["parameters"]["a"] = {"value": 1.2, "lower": 1, "upper": 2}
    keys["parameters"]["b"] = {"value": 0.8, "lower": 0.7, "upper": 0.9}
    labels = [row[0] for row in Values(exported(keys).workbook).rows("One-way")]
    assert {"a", "Not varied (an end of its range makes the model invalid): b."} <= set(labels)


def test_shared_resources_are_refused_as_such_when_a_cycle_is_asked_for():
    with pytest.raises(microsim.InputError, match=r"no workbook.*share resources"):
        microsim.export(SCENARIOS / "hcc_transplant.yaml", cycle_length=1)


def test_it_says_so_if_groups_change_the_decision():
    """A cost of x squared has the mean 1/3, and is 1/4 at the mean."""
    paid = {"on_entry": {"costs": {"care": "x ** 2 if new else 0.3"}}}
    model = mortal(
        exponential(1),
        paid,
        population={"x": {"distribution": "uniform", "min": 0, "max": 1}},
        parameters={"new": 0},
        strategies={"old": {}, "young": {"set": {"new": 1}}},
        threshold=1,
        cycle={"length": 1},
    )
    text = " ".join(repr(microsim.export(model, groups=1, **SMALL | {"patients": 5000})).split())
    assert "The attribute x is taken at its mean" in text
    assert "young has the highest net benefit in the workbook, and old in the simulation" in text
    with pytest.raises(microsim.InputError, match=r"no workbook.*'x' has a continuous.*groups: 1"):
        microsim.export(model)


def test_users_text_stays_text():
    harmful = '=HYPERLINK("x")\x07{0}'
    keys, _ = models.ill(name=harmful, description=harmful, currency="=1+1")
    keys["parameters"]["a"] = {
        "value": 1.2,
        "label": harmful,
        "source": harmful,
        "distribution": "gamma",
        "se": 0.1,
    }
    keys["processes"]["p"]["states"]["ill"]["label"] = harmful
    keys["strategies"] = {"it's [a]: {x}": {}, "b": {"label": harmful, "set": {"ratio": 0.5}}}
    export = exported(keys, 3)
    assert not [formula for formula in formulas(export) if 'HYPERLINK("' in formula]
    assert Values(export.workbook).rows("Contents")[0][0].startswith('=HYPERLINK("x")')
    assert "cost.it_s_a_x_" in named_cells(export.workbook)[1]


def test_names_are_ones_that_excel_accepts():
    names = Names()
    same = ["price", "größe", "c_well", "rr_1"]
    changed = {"hr1": "hr1_", "Price": "Price_2", "r": "r_", "true": "true_", "np1.x": "np1_.x"}
    changed |= {name: f"_{name}" for name in ("R2C3", "r1c1x", "c1_cost", "r12", "rc2x", "2nd")}
    assert [names.new(name) for name in (*same, *changed)] == [*same, *changed.values()]
    long = "Trace " + "x" * 40
    assert sheet_names([long, long + "y", "a/b*"]) == [long[:31], long[:27] + " (2)", "a b"]


_TWO_CLOCKS = {
    "q": {
        "start": "a",
        "states": {
            "a": {"transitions": [{"to": "b", "hazard": models.WEIBULL}]},
            "b": {"transitions": [{"to": "a", "hazard": models.WEIBULL}]},
        },
    }
}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: models.ill(state={"utility": lambda a: a}),
            r"states.ill.utility.*Python function.*expression",
        ),
        (
            lambda: models.ill(state={"on_entry": {"qalys": "normal(0, 1)"}}),
            "random draw.*its mean",
        ),
        (
            lambda: models.case(
                {
                    "well": {
                        "costs": {"care": "sqrt(2 - time)"},
                        "transitions": [after(1, "dead")],
                    },
                    "dead": DEAD,
                }
            ),
            "Cost of care.*has no result.*bound it",
        ),
        (
            lambda: models.ill(processes=_TWO_CLOCKS, cycle={"length": "1/52"}, horizon=30),
            "over 1,000,000 cells.*time in state.*longer cycles",
        ),
        (lambda: models.ill(cycle=None, arrivals={"rate": 5, "period": 2}), "arrive over time"),
    ],
)
def test_what_no_workbook_can_hold_is_refused_by_name(make, words):
    with pytest.raises(microsim.InputError, match=re.compile(words, re.DOTALL)) as caught:
        exported(make()[0])
    assert "no workbook can hold" in str(caught.value)
    assert "engine" not in str(caught.value)


def test_a_partition_in_which_the_time_of_progression_matters_is_refused():
    with pytest.raises(
        microsim.InputError, match=r"cancer.partitioned.*between two curves.*on_entry"
    ):
        microsim.export(random_submission_model(0), 0, jobs=1)


def test_the_command_writes_the_workbook_and_keeps_one_that_a_reviewer_has_edited(cli, tmp_path):
    arguments = "export", str(SCENARIOS / "sick_sicker.yaml"), "--out", str(tmp_path), "--jobs", "1"
    assert cli(*arguments).status == 0
    assert np.isclose(Values((tmp_path / "model.xlsx").read_bytes())["cost.SoC"], 151_580, atol=1)
    (tmp_path / "model.xlsx").write_bytes(b"edited")
    assert cli(*arguments).status == 0
    assert b"edited" in [file.read_bytes() for file in tmp_path.rglob("*.xlsx")]


@pytest.mark.slow
def test_the_gap_from_the_simulation_is_given_for_the_icer_too():
    model = SCENARIOS / "colon_submission.yaml"
    export = microsim.export(model, 0, cycle_length="28 days", **SMALL)
    table = export.workbook_totals.set_index("measure")
    for column in ("workbook", "simulation"):
        own = table[column]
        assert own["icer"] == pytest.approx(own["incremental_cost"] / own["incremental_qalys"])
    said = " ".join(str(export).split())
    assert f"is {table['workbook']['icer']:,.0f} in the workbook" in said
    assert "cycles of 28 days" in said


def test_a_workbook_that_is_read_back_in_other_cycles_names_its_own(tmp_path, cli):
    def model(**keys):
        return mortal(exponential("r"), horizon=2, **keys)

    stated = model(parameters={"r": 0.5}, sensitivity={"switch": {"r": [0, 1]}}, threshold=1)
    export = microsim.export(stated, 0, cycle_length="21 days", **SMALL)
    assert "not here: the switching value of 'r'." in str(export)
    export.save(tmp_path)
    reviewed = model(parameter_table={"file": tmp_path / "model.xlsx", "sheet": "Inputs"})
    (warning,) = microsim.run(reviewed, engine="cohort", jobs=1).model.warnings
    options = ("--engine", "cohort", "--no-report", "--out", tmp_path / "out")
    assert warning.remedy in cli("run", reviewed.save(tmp_path / "saved"), *options).err
    (length,) = re.findall('--cycle-length "(.*)"', warning.remedy)
    matched = microsim.run(reviewed, engine="cohort", cycle_length=length, jobs=1)
    assert matched.summary["life_years"][0] == pytest.approx(export.workbook_totals["workbook"][0])
    assert not matched.model.warnings and not microsim.run(reviewed, **SMALL).model.warnings
