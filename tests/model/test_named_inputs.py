"""A strategy's value, a table's cell and a fit's coefficient are changed as a parameter is.

Each change is compared with the same edit made to the file that states it.
"""

import json

import numpy as np
import pandas as pd
import pytest

import microsim
from microsim.analyses.changes import change_table
from microsim.analyses.specification.report import specification
from microsim.model.labels import with_labelled_strategies
from microsim.model.loading import scenario_analysis
from microsim.report.page import Grid

MODEL = """
horizon: 10
cycle: {length: 1}
threshold: 30000
source: assumption
parameters: {hr: {value: 1, label: Hazard ratio}, drug: A, fee: 0, u: 0.9}
tables:
  drugs: {file: drugs.csv}
  plans: {columns: [plan, fee], rows: [[cheap, 10], [dear, 20]]}
processes:
  life:
    start: alive
    states:
      alive:
        utility: u
        costs: {drug: price(drug), care: fee}
        transitions:
          - {to: dead, hazard: {fit: os.json, covariates: {arm: new}}, hazard_ratio: hr}
      dead: {death: true}
strategies:
  usual: {}
  new: {label: New drug, set: {hr: 0.7, drug: B}}
  plan: {rows: plans}
scenario_analyses:
  short: {horizon: 5}
  own effect: {strategies: {new: {set: {hr: 0.9}}}}
  own prices: {tables: {drugs: {columns: [drug, price, pack], rows: [[A, 1, 1], [B, 2, 1]]}}}
  own curve:
    processes: {life: {states: {alive: {transitions: [{to: dead, probability: 0.2 * hr}]}}}}
"""
FIT = {"format": 1, "time_unit": "years", "log_likelihood": 0, "n": 100, "events": 50}
FIT |= {"family": "exponential", "covariates": [{"name": "arm", "levels": ["old", "new"]}]}
FIT |= {"coefficients": {"log(rate)": -1.5, "effect of arm=new": -0.25}}
FIT |= {"covariance": [[0.01, -0.005], [-0.005, 0.04]]}
FILES = {"m.yaml": MODEL, "drugs.csv": "drug,price,pack\nA,100,28\nB,4000,28\n"}
FILES["os.json"] = json.dumps(FIT)
EDITS = {
    "new.hr": ("hr: 0.7", "hr: 0.5", 0.5),
    "drugs[B, price]": ("B,4000", "B,2500", 2500),
    "plans[dear]": ("dear, 20", "dear, 70", 70),
    "os: effect of arm=new": ("-0.25", "-0.6", -0.6),
}


@pytest.fixture
def written(write):
    def files(folder="base", old="", new=""):
        paths = [write(f"{folder}/{n}", text.replace(old, new)) for n, text in FILES.items()]
        return paths[0]

    return files


def costs(model, **options):
    return microsim.run(model, engine="cohort", **options).summary[["cost", "qalys"]].to_numpy()


def test_the_inputs_have_names_and_plain_labels(written, cli):
    table = microsim.load(written()).list_inputs().set_index("name")
    assert table["label"].iloc[4:].to_dict() == {
        "new.hr": "Hazard ratio in New drug",
        "new.drug": "drug in New drug",
        "drugs[A, price]": "Price for drug A",
        "drugs[B, price]": "Price for drug B",
        "plans[cheap]": "Fee for plan cheap",
        "plans[dear]": "Fee for plan dear",
        "os: log(rate)": "Time from alive to dead: log of rate",
        "os: effect of arm=new": "Time from alive to dead: effect of arm new on log of rate",
    }
    assert '"drugs[B, price]" = 4000' in cli("sensitivity", written(), "--list").out


@pytest.mark.parametrize("name", EDITS)
def test_every_way_of_changing_an_input_gives_what_editing_its_file_does(
    name, written, cli, tmp_path
):
    *edit, value = EDITS[name]
    base, expected = microsim.load(written()), costs(written("edited", *edit))
    assert not np.allclose(costs(base), expected)
    changed = base.with_parameters({name: value})
    own = base.named_inputs[name]
    rows = [[a.replace(", under", " in"), *rest] for a, *rest in change_table(changed).to_numpy()]
    assert [own.label, own.value, value] in rows
    options = "--engine", "cohort", "--no-report", "--out", tmp_path / "out"
    assert cli("run", written(), "--set", f"{name}={value}", *options).status == 0
    varied = microsim.sensitivity(base, vary={name: (value, value + 0.1)}, jobs=1).one_way
    evaluated = microsim.evaluate(base, {name: [value, value + 0.1]}, engine="cohort")
    for table in (
        microsim.run(changed.save(tmp_path / "saved"), engine="cohort").summary,
        pd.read_csv(tmp_path / "out" / "summary.csv"),
        varied.query("level == 'low'"),
        evaluated.query("row == 0"),
    ):
        np.testing.assert_allclose(table[["cost", "qalys"]], expected, 1e-9)
    edited = microsim.compare(written("edited", *edit), engine="cohort").scenario_analyses
    analyses = microsim.compare(changed, engine="cohort").scenario_analyses
    np.testing.assert_allclose(analyses["incremental_nmb"], edited["incremental_nmb"], 1e-9)


def test_a_changed_coefficient_is_drawn_as_if_it_had_been_fitted(written):
    *edit, value = EDITS[name := "os: effect of arm=new"]
    changed = microsim.psa(written(), 5, set={name: value}, jobs=1)
    pd.testing.assert_frame_equal(changed.draws, microsim.psa(written("e", *edit), 5, jobs=1).draws)


def test_a_cells_switching_value_is_the_break_even_price(written):
    name, (usual, new, *_) = "drugs[B, price]", costs(written())
    price = (30_000 * (new[1] - usual[1]) + usual[0]) / (new[0] / 4000)
    result = microsim.sensitivity(written(), switch={name: (0, 20_000)}, jobs=1)
    assert result.switching_values["value"].item() == pytest.approx(price)
    assert "as 'Price for drug B' rises above" in result._labelled.verdict()


def test_the_tornado_names_what_it_leaves_out_and_can_vary_it_within_its_limits(written):
    plain = microsim.sensitivity(written(), jobs=1)
    *_, table, left_out = plain._labelled.sections()["Sensitivity"]
    assert {"u", "Hazard ratio in New drug", "Price for drug B"} <= set(left_out.cells["Input"])
    assert table.cells["Parameter"].iloc[0].endswith("effect of arm new on log of rate")
    wide = microsim.sensitivity(written(), spread=0.2, jobs=1)
    pd.testing.assert_frame_equal(wide.one_way.head(len(plain.one_way)), plain.one_way)
    ends = wide.one_way.groupby("parameter")["value"].agg(["min", "max"])
    np.testing.assert_allclose(
        ends.loc[["u", "new.hr", "drugs[B, price]"]], [[0.72, 1], [0.56, 0.84], [3200, 4800]]
    )
    assert "moved by up to 20%" in wide.verdict() and "Not varied" not in wide.verdict()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"drugs[B,price]": 1}, r"Did you mean 'drugs\[B, price\]'"),
        ({"drugs[B, pack]": 1}, "unknown parameter"),  # Nothing reads that column.
        ({"plan_dear.fee": 1}, "unknown parameter"),
        ({"drugs[B, price]": "fee"}, "Give a finite number"),
        ({"os: log(rate)": np.nan}, "Give a finite number"),
        ({"new.hr": -1}, "the value is -1"),
    ],
)
def test_a_wrong_name_or_value_is_refused(values, message, written):
    with pytest.raises(microsim.InputError, match=message):
        microsim.load(written()).with_parameters(values)


def test_a_file_overrides_only_what_the_model_reads(written):
    for name, remedy in (("os: log(rat)", "Did you mean 'os: log"), ("u", "under `parameters`")):
        with pytest.raises(microsim.InputError, match=remedy):
            microsim.load(written(), values={"overrides": {name: 1}})


def test_a_calibrated_file_keeps_the_inputs_that_were_set_for_it(written, write, tmp_path):
    target = "{strategy: usual, kind: calibration, n: 500, survival: {3: 0.5}}"
    path = write("base/c.yaml", f"extends: {written().name}\nvalidation: {{seen: {target}}}")
    values = {name: edit[-1] for name, edit in EDITS.items()}
    result = microsim.calibrate(path, {"hr": (0.1, 5)}, set=values, engine="cohort", jobs=1)
    result.save(tmp_path / "out", report=False)
    again = microsim.load(tmp_path / "out" / "calibrated.yaml")
    assert {name: again.named_inputs[name].value for name in values} == values
    np.testing.assert_allclose(costs(again), costs(result.model))


def sources(model):
    """What the model in words gives as the source of each part, and whether that is shaded."""
    found = {}
    for grid in (b for b in specification(with_labelled_strategies(model)) if isinstance(b, Grid)):
        if "Source" in grid.cells:
            pairs = zip(grid.cells["Source"], grid.marked, strict=True)
            found |= dict(zip(grid.cells.iloc[:, 0], pairs, strict=True))
        else:
            found[grid.caption.split(".")[0]] = (
                grid.caption.partition("Source: ")[2],
                grid.marked[0],
            )
    return found


def test_a_changed_value_is_not_shown_under_the_source_of_the_original(written, write):
    base = written("base", "source: assumption", "source: Smith 2001")
    values = {name: edit[-1] for name, edit in EDITS.items()}
    keys = {"extends": base.name, "source": "assumption: ours", "overrides": values.copy()}
    keys["strategies"] = {"new": {"set": {"hr": keys["overrides"].pop("new.hr")}}}
    extending = microsim.load(write("base/ours.yaml", json.dumps(keys)))
    for model, ours, is_shaded in (
        (microsim.load(base).with_parameters(values), "set for this run", False),
        (extending, "assumption: ours", True),
    ):
        found = sources(model)
        assert found["New drug"] == (ours, is_shaded)
        assert found["plan_cheap"] == ("Smith 2001", False)
        assert found["plan_dear"] == (f"Smith 2001, except 'Fee for plan dear' ({ours})", is_shaded)
        assert found["The table drugs"][0] == f"Smith 2001, except 'Price for drug B' ({ours})."
        assert found["alive → dead"][0].endswith(f"effect of arm new on log of rate' ({ours})")


@pytest.mark.parametrize(("file", "value"), [("later/os.json", -3), ("os.json", -1)])
def test_a_changed_coefficient_does_not_pass_to_another_fit_of_the_same_name(
    file, value, written, write
):
    write("base/later/os.json", FILES["os.json"].replace("-1.5", "-3"))
    hazard = {"fit": file, "covariates": {"arm": "new"}}
    states = {"alive": {"transitions": [{"to": "dead", "hazard": hazard, "hazard_ratio": "hr"}]}}
    keys = {"extends": written().name}
    keys["scenario_analyses"] = {"refitted": {"processes": {"life": {"states": states}}}}
    path = write("base/two.yaml", json.dumps(keys))
    tables = (
        microsim.compare(model, engine="cohort", **options).scenario_analyses
        for model, options in (
            (path, {"set": {"os: log(rate)": -1}}),
            (written("edited", "-1.5", str(value)), {}),
        )
    )
    changed, edited = (table.set_index("analysis")["incremental_nmb"] for table in tables)
    np.testing.assert_allclose(changed["refitted"], edited["base case"], 1e-9)


def test_an_input_that_no_share_can_move_is_not_said_to_lack_only_a_range(written):
    verdict = microsim.sensitivity(written("free", "A,100", "A,0"), spread=0.2, jobs=1).verdict()
    assert "'Price for drug A' (its value is 0" in verdict and "no range stated" not in verdict


@pytest.mark.parametrize(("other", "highest"), [(0.7, 1), (5, np.inf)])
def test_a_rescaled_share_is_at_most_1_unless_the_shares_are_counts(other, highest):
    way = {"to": {"b": "share", "c": other}, "normalise": True, "immediate": True}
    states = {"a": {"transitions": [way]}, "b": {}, "c": {}}
    keys = {"parameters": {"share": 1}, "processes": {"p": {"start": "a", "states": states}}}
    assert microsim.build({"horizon": 1} | keys).input_limits["share"] == (0, highest)


@pytest.fixture
def namesakes(write):
    """A scenario with two fits called os.json, which overrides both, and a change of the first."""
    for file in ("a/os.json", "b/os.json", "other.json"):
        write(file, FILES["os.json"])

    def leaving(to, fit):
        return {"transitions": [{"to": to, "hazard": {"fit": fit, "covariates": {"arm": "old"}}}]}

    states = {"well": leaving("ill", "a/os.json"), "ill": leaving("dead", "b/os.json")}
    change = {"processes": {"p": {"states": {"well": leaving("ill", "other.json")}}}}
    keys = {
        "horizon": 5,
        "processes": {"p": {"start": "well", "states": states | {"dead": {"death": True}}}},
        "overrides": {"os: log(rate)": -2, "os (2): log(rate)": -3},
        "scenario_analyses": {"other": change},
    }
    return write("namesakes.yaml", json.dumps(keys)), change


def log_rates(model):
    return [np.log(t.timing.wait.curve.family({}).rate) for t in model.arms[0].transitions]


def test_replacing_a_fit_keeps_the_overrides_of_its_namesake(namesakes):
    model = microsim.load(namesakes[0])
    assert log_rates(model) == pytest.approx([-2, -3])
    assert log_rates(scenario_analysis(model, "other")) == pytest.approx([-1.5, -3])


def test_a_file_that_renumbers_namesakes_must_state_their_overrides_again(namesakes, write):
    keys = {"extends": namesakes[0].name} | namesakes[1]
    with pytest.raises(microsim.InputError, match="several fits have this file name"):
        microsim.load(write("child.yaml", json.dumps(keys)))
    keys["overrides"] = {"os: log(rate)": -3, "os (2): log(rate)": None}
    assert log_rates(microsim.load(write("child.yaml", json.dumps(keys)))) == pytest.approx(
        [-1.5, -3]
    )


def changed_namesakes(namesakes, write, first, second, stated, **change):
    """The model with other fits, and an analysis that puts c/os.json in the first one's place."""
    for file in (first, second, "c/os.json"):
        write(file, FILES["os.json"])
    text = namesakes[0].read_text().replace("a/os.json", first).replace("b/os.json", second)
    keys = json.loads(text.replace("other.json", "c/os.json")) | {"overrides": stated}
    keys["scenario_analyses"]["other"] |= change
    return write("changed.yaml", json.dumps(keys))


@pytest.mark.parametrize("stem", ["os (2)", "os new"])
def test_a_fit_keeps_its_overrides_when_one_with_a_shorter_name_is_replaced(namesakes, write, stem):
    overrides = {"os: log(rate)": -2, f"{stem}: log(rate)": -3}
    base = changed_namesakes(namesakes, write, "os.json", f"{stem}.json", overrides)
    child = write("child.yaml", json.dumps({"extends": base.name} | namesakes[1]))
    assert log_rates(microsim.load(child)) == pytest.approx([-1.5, -3])
    assert log_rates(scenario_analysis(microsim.load(base), "other")) == pytest.approx([-1.5, -3])


def test_an_analysis_does_not_ignore_an_override_that_it_states_again(namesakes, write):
    def analysis(name):
        base = "os.json", "pfs.json", {"os: log(rate)": -2}
        file = changed_namesakes(namesakes, write, *base, overrides={name: -4})
        return scenario_analysis(microsim.load(file), "other")

    with pytest.raises(microsim.InputError, match=r"no cell or coefficient .*os \(2\): log"):
        analysis("os: log(rate)")
    assert log_rates(analysis("os (2): log(rate)")) == pytest.approx([-4, -1.5])


@pytest.mark.parametrize(
    ("states", "curves"),
    [
        (["on_treatment", "progression_free"], ["Time on treatment", "Progression-free survival"]),
        (["disease_free"], ["Disease-free survival"]),
        (["mild", "severe"], ["Survival in state mild", "Survival in state severe or before"]),
    ],
)
def test_a_partition_s_curves_are_called_as_trials_call_them(write, states, curves):
    states = [*states, "ill"]
    fits = {state: str(write(f"{state}.json", FILES["os.json"])) for state in states}
    process = {
        "partitioned": {
            s: {"hazard": {"fit": fit, "covariates": {"arm": "new"}}} for s, fit in fits.items()
        },
        "states": {state: {} for state in states} | {"dead": {"death": True}},
    }
    model = microsim.load(write("m.yaml", json.dumps({"horizon": 5, "processes": {"p": process}})))
    shown = {label.partition(":")[0] for label in model.list_inputs()["label"]}
    assert shown == {*curves, "Overall survival"}
