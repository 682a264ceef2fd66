import pandas as pd
import pytest

from microsim.analyses.validation.api import validate

FAST = ("--engine", "vector", "--jobs", 1, "--patients", 3000)
COHORTS = """validation:
      near: {kind: internal, n: 100, survival: {2: 0.8, 5: 0.62}}
      large: {kind: external, n: 100000, survival: {5: 0.56}}"""


def test_an_ordinary_file_needs_no_options(cli, scenario, trial, tmp_path):
    trial(200, 0.1).to_csv(file := tmp_path / "trial.csv", index=False)
    name, out = "<b>$x^$", tmp_path / "out"
    result = cli(
        "validate", scenario(), "--observed", file, "--name", name, "--strict", *FAST, "--out", out
    )
    assert (result.status, result.err) == (0, "")
    assert f"is consistent with the external cohort '{name}'" in result.out
    table = pd.read_csv(out / "validation.csv")
    assert table["time"].tolist() == list(range(1, 11))
    assert table["difference_lower"].lt(table["predicted"] - table["observed"]).all()
    assert pd.read_csv(out / "validation_summary.csv")["verdict"].tolist() == ["pass"]
    assert "<b>" not in (out / "report.html").read_text("utf-8")
    assert "Number at risk" in (out / "figures/validation_external.svg").read_text("utf-8")


def test_strict_gates_on_the_scenarios_own_cohorts(cli, scenario, tmp_path):
    def status(*options):
        return cli("validate", scenario(COHORTS), *FAST, "--no-report", "--out", tmp_path, *options)

    assert status().status == 0
    result = status("--strict")
    assert (result.status, result.err) == (1, "Error: the model misses 'large'.\n")
    assert (tmp_path / "validation.csv").exists()
    assert "No censoring is reported" in result.out
    assert status("--strict", "--tolerance", 0.1).status == 0
    assert status("--strict", "--tolerance", 0.01).status == 1
    assert status("--strict", "--kind", "internal").status == 0
    assert status("--strict", "--name", "near", "--set", "mortality=0.4").status == 1
    assert status("--n", 5).status == status("--name", "far").status == 2


def test_strict_never_passes_what_it_could_not_test(cli, scenario, write, tmp_path):
    file = write("f.csv", "time,survival\n5,0.2\n")
    command = ("validate", scenario(), "--observed", file, *FAST, "--no-report", "--out", tmp_path)
    assert cli(*command).status == 0
    assert cli(*command, "--strict").status == 2
    assert cli(*command, "--strict", "--n", 50, "--subgroup", "age > 99").status == 2
    assert cli(*command, "--strict", "--tolerance", 0.1).status == 1


def test_endpoints_and_rows_are_chosen_by_option(cli, scenario, trial, tmp_path):
    rows = trial(300, 0.2, 0.1).assign(arm=["A", "B", "C"] * 100, time=lambda r: 12 * r["time"])
    rows.to_csv(file := tmp_path / "t.csv", index=False)
    options = "--cause ill --event-value 1 --where arm=A --where arm=B --time-unit months"
    options += " --times 12,30 --no-report"
    result = cli(
        "validate", scenario(), "--observed", file, *options.split(), *FAST, "--out", tmp_path
    )
    assert result.status == 0
    table = pd.read_csv(tmp_path / "validation.csv")
    assert table[["time", "n", "endpoint"]].to_numpy().tolist() == [
        [1, 200, "incidence"],
        [2.5, 200, "incidence"],
    ]
    assert "Did you mean 'ill'" in cli("validate", scenario(), "--until", "il").err


def test_plots_carry_the_numbers_at_risk(scenario, trial):
    from matplotlib.figure import Figure

    rows = trial(100, 0.1)
    result = validate(scenario(), rows, patients=500, engine="vector", jobs=1)
    for plot in (result.plot_validation, result.plot_difference):
        ax = Figure().subplots()
        assert plot(ax=ax) is ax
        (row,) = ax.child_axes
        counts = [int(label.get_text()) for label in row.get_xticklabels()]
        assert counts == [(rows["time"] >= time).sum() for time in row.get_xticks()]
        assert len(counts) > 3


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        (lambda rows: rows[::-1], "calibration"),
        (lambda rows: rows[:40], "calibration"),
        (
            lambda rows: rows.rename(columns={"time": "days"}).eval("days = days * 365.25"),
            "calibration",
        ),
        (lambda rows: rows.assign(time=rows["time"].round(2)), "calibration"),
        (lambda rows: rows.assign(time=rows["time"] * 1.3), "external"),
    ],
)
def test_a_copy_of_a_calibration_target_is_not_external(scenario, trial, tmp_path, change, kind):
    (rows := trial(200, 0.1)).to_csv(tmp_path / "t.csv", index=False)
    model = scenario("validation: {target: {kind: calibration, file: t.csv}}")
    result = validate(model, change(rows), patients=500, engine="vector", jobs=1)
    assert set(result.table["kind"]) == {kind}
    assert len(result.warnings) == (kind == "calibration")


def test_a_copy_of_published_figures_is_not_external(scenario):
    model = scenario("validation: {target: {kind: calibration, n: 90, survival: {5: 0.66}}}")

    def kind(months, percent, n):
        figures = pd.DataFrame({"months": [12, months], "survival": [95, percent]})
        result = validate(model, figures, n=n, patients=100, engine="vector", jobs=1)
        return result.summary["kind"][0]

    assert kind(60, 66, 90) == kind(60, 66, None) == "calibration"
    assert kind(60, 66, 200) == kind(60, 64, 90) == kind(48, 66, 90) == "external"


def test_another_sheet_of_a_targets_workbook_is_still_external(scenario, trial, tmp_path):
    with pd.ExcelWriter(file := tmp_path / "t.xlsx") as book:
        for seed, sheet in enumerate("ab"):
            trial(50, 0.1, seed=seed).to_excel(book, sheet_name=sheet, index=False)
    model = scenario("validation: {target: {kind: calibration, file: t.xlsx, sheet: a}}")
    results = (validate(model, file, sheet=sheet, patients=50, jobs=1) for sheet in "ab")
    assert [result.summary["kind"][0] for result in results] == ["calibration", "external"]
