"""Small inputs in the forms that people hold them in, each with its right value."""

import numpy as np
import pytest
import yaml
from support import ROOT, assert_within_error

import microsim
from microsim.tables import read_table

INPUTS = ROOT / "tests" / "files" / "inputs"


def load(case, file="m.yaml", **values):
    """A case, with further keys for some of its tables or joints, or with other `values`."""
    stated = yaml.safe_load((INPUTS / case / file).read_text())
    for section in {"tables", "joint"} & set(values):
        for name, keys in values[section].items():
            own = values[section][name] = stated[section][name] | keys
            if "file" in own:
                own["file"] = INPUTS / case / own["file"]
    return microsim.load(INPUTS / case / file, values=values)


def codes(model):
    return {warning.code for warning in model.warnings}


def totals(model, **options):
    options = {"patients": 2, "replications": 1, "jobs": 1, "engine": "vector"} | options
    return microsim.run(model, **options).summary.set_index("strategy")


def drawn(model, draws=2048, **options):
    options = {"patients": 2, "engine": "vector", "jobs": 1} | options
    return microsim.psa(model, draws=draws, **options)


def test_a_recurrent_event_may_restart_its_clock():
    hazard = {"clock": "event"}
    changed = {"p": {"states": {"alive": {"events": {"fracture": hazard}}}}}
    row = totals(load("gap_time_event", processes=changed), patients=40_000, replications=4).iloc[0]
    gaps = 4 * np.random.default_rng(1).weibull(2, (400_000, 12))
    counts = 1000 * (gaps.cumsum(axis=1) < 10).sum(axis=1)
    assert_within_error(row["cost"], counts.mean(), np.hypot(row["cost_se"], counts.std() / 632))


def test_a_coda_chain_is_read_by_its_index():
    risk = drawn(load("joint_coda_nodes_pooled", "first.yaml")).parameter_draws["risk"]
    own = np.loadtxt(INPUTS / "joint_coda_nodes_pooled" / "chain1.txt")[:300, 1]
    assert set(risk) == set(own)
    assert risk.mean() == pytest.approx(0.199, abs=0.001)
    with pytest.raises(microsim.InputError, match="iteration, risk, share"):
        load("joint_coda_nodes_pooled", "model.yaml")


def test_the_comments_in_stans_file_are_skipped():
    risk = drawn(load("joint_stan_csv", "model.yaml")).parameter_draws["risk"]
    assert risk.nunique() > 180
    assert risk.mean() == pytest.approx(0.300, abs=0.001)


def test_a_row_of_stans_that_starts_with_an_excel_error_is_no_comment(tmp_path):
    (file := tmp_path / "draws.csv").write_text("# model\nlp__,risk\n-1,0.1\n#NAME?,0.2\n-2,0.3\n")
    assert list(read_table(file, ["risk"]).numbers("risk")) == [0.1, 0.2, 0.3]


def test_rows_are_drawn_by_their_weights():
    assert "unread-column" in codes(load("joint_weights_ignored", "model.yaml"))
    model = load("joint_weights_ignored", "model.yaml", joint={"posterior": {"weight": "weight"}})
    risk = drawn(model).parameter_draws["risk"]
    assert codes(model) == {"few-draws"}
    assert (risk.mean(), risk.std()) == pytest.approx((0.120, 0.018), abs=0.001)


@pytest.mark.parametrize(
    "keys",
    [
        {"where": {"treatment": "A"}},
        {"by": "treatment", "column": "log_hr", "draw": "iteration", "columns": {"log_hr": "A"}},
    ],
)
def test_a_long_posterior_is_not_pooled(keys):
    assert "pooled-draws" in codes(load("long_coda"))
    model = load("long_coda", joint={"nma": keys})
    result = microsim.psa(model, draws=200, engine="cohort", jobs=1)
    assert not model.warnings
    assert result.psa_incremental["icer"].iloc[-1] == pytest.approx(9947, abs=1)


def test_a_code_that_a_table_lacks_is_not_given_its_neighbours_row():
    assert "code-between-rows" in codes(load("missing_code"))
    with pytest.raises(microsim.InputError, match=r"drug_code.* 3"):
        totals(load("missing_code", tables={"price": {"match": "exact"}}))
    found = load(
        "missing_code",
        tables={"price": {"match": "exact"}},
        strategies={"new": {"set": {"code": 2}}},
    )
    assert list(totals(found)["cost"]) == [100, 900]


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled"])
def test_a_table_may_interpolate(engine):
    model = load("no_table_interpolation", tables={"le": {"match": "linear"}})
    results = microsim.run(model, engine=engine, patients=2, replications=1, jobs=1)
    assert results.outcomes["value"].item() == pytest.approx(41)


def test_a_standard_error_may_come_from_a_table():
    utility = drawn(load("se_from_table")).parameter_draws["u"]
    assert_within_error([utility.mean(), utility.std()], [0.8, 0.02], 0.02 / np.sqrt([2048, 4096]))


@pytest.mark.parametrize("cells", ["prices", "A1:B3", "Inputs!$A$1:$B$3"])
def test_a_range_picks_one_of_a_sheets_tables(cells):
    with pytest.raises(microsim.InputError, match=r"cell Inputs!A4.*`range`"):
        load("sheet_with_two_tables")
    model = load("sheet_with_two_tables", tables={"price": {"range": cells}})
    assert totals(model)["cost"].iloc[0] == 900


def test_two_files_of_one_run_take_the_same_draw():
    assert "unaligned-draws" in codes(load("split_posterior"))
    same = {"draw": "iteration"}
    model = load("split_posterior", joint={"baseline": same, "effect": same})
    result = drawn(model, 200, engine="cohort", patients=None)
    assert result.parameter_draws["a"].nunique() > 100
    assert result.draws["cost"].to_numpy() == pytest.approx(1000)


def test_a_discount_rate_may_step():
    with pytest.raises(microsim.InputError, match="steps"):
        load("stepped_discount")
    model = load("stepped_discount", discount={"costs": {"steps": {0: 0.025, 30: 0.015}}})
    row = totals(model, patients=50_000).iloc[0]
    early, late = np.log(2) / 30 + np.log([1.025, 1.015])
    exact = -np.expm1(-30 * early) / early - np.exp(-30 * early) * np.expm1(-20 * late) / late
    assert_within_error(row["cost"], 1000 * exact, row["cost_se"])
