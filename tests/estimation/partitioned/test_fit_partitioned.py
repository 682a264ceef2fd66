"""`fit partitioned`, on trials simulated from an illness-death model and on the colon trial."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DEAD, SCENARIOS, assert_within_error, one_process, simulate

import microsim
from microsim.analyses.comparison.families import with_each_family
from microsim.runs.totals import draw_parameters

COLUMNS = {"pfs": "pfs_years:pfs", "os": "os_years:os", "time_unit": "years"}


def trial(patients=400, seed=1):
    """Simulated: progression at 0.5 a year, and death at 0.1 before it and 0.8 after."""
    random = np.random.default_rng(seed)
    progression, death, later = (random.exponential(1 / r, patients) for r in (0.5, 0.1, 0.8))
    end = random.uniform(3, 6, patients)
    times = {"pfs": np.minimum(progression, death)}
    times["os"] = np.where(progression < death, progression + later, death)
    return pd.DataFrame(
        {"id": range(patients), "arm": np.resize(["a", "b"], patients)}
        | {f"{name}_years": np.minimum(time, end) for name, time in times.items()}
        | {name: (time <= end).astype(int) for name, time in times.items()}
    )


def adtte(rows):
    parts = (
        {"USUBJID": rows["id"], "PARAMCD": name.upper(), "AVAL": rows[f"{name}_years"]}
        | {"AVALU": "YEARS", "CNSR": 1 - rows[name]}
        for name in ("pfs", "os")
    )
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def written(fits, folder):
    fits.save(folder, report=False)
    return microsim.load(folder / "scenario.yaml")


def test_the_scenario_runs_and_validates_itself(tmp_path):
    rows = trial(1000).assign(ttd=1, ttd_years=lambda rows: rows["pfs_years"] / 2)
    rows["ttd"] = rows["pfs"]
    fits = microsim.fit_partitioned(
        rows, arm="arm", ttd="ttd_years:ttd", families=["weibull", "os=gamma"], **COLUMNS
    )
    assert fits.chosen == {"ttd": "weibull", "pfs": "weibull", "os": "gamma"}
    model = written(fits, tmp_path)
    results = simulate(model, 5000)
    assert (model.warnings, len(model.cohorts)) == ((), 6)
    assert set(results.validation["cohort_verdict"]) == {"pass"}


def test_every_layout_gives_the_same_fits():
    rows = trial().drop(columns="arm")
    censored_at_death = rows.assign(pfs=rows["pfs"] * (rows["pfs_years"] < rows["os_years"]))
    curves = {
        name: {"all": pd.DataFrame({"time": rows[f"{name}_years"], "event": rows[name]})}
        for name in ("pfs", "os")
    }
    ways = [(rows, COLUMNS), (censored_at_death, COLUMNS), (adtte(rows), {})]
    rates = [rows[name].sum() / rows[f"{name}_years"].sum() for name in ("pfs", "os")]
    for data, keys in [*ways, (None, curves | {"time_unit": "years"})]:
        fits = microsim.fit_partitioned(data, families="exponential", **keys)
        assert list(fits.estimates["estimate"]) == pytest.approx(rates)
        assert ["draws their fits apart" in str(w) for w in fits.warnings] == [True] * (
            data is None
        )


def test_the_fits_are_drawn_as_a_paired_bootstrap_would_draw_them(tmp_path):
    rows = trial()
    model = written(microsim.fit_partitioned(rows, families="exponential", **COLUMNS), tmp_path)
    drawn = np.array(list(draw_parameters(model, 4000, 1).values()))
    picks = np.random.default_rng(0).integers(len(rows), size=(4000, len(rows)))
    resampled = [
        np.log(rows[name].to_numpy()[picks].sum(1) / rows[f"{name}_years"].to_numpy()[picks].sum(1))
        for name in ("pfs", "os")
    ]
    found, expected = (np.arctanh(np.corrcoef(each)[0, 1]) for each in (drawn, resampled))
    assert expected > 0.7
    assert_within_error(found, expected, (2 / 4000) ** 0.5)
    assert drawn.std(axis=1) == pytest.approx(rows[["pfs", "os"]].sum() ** -0.5, rel=0.05)


def test_fits_inside_a_splice_reach_psa_and_sensitivity():
    model = microsim.load(SCENARIOS / "colon_submission.yaml")
    assert [len(g.names) for g in model.uncertainty if " + " in g.label] == [10]
    (group,) = (g for g in model.uncertainty if " + " in g.label)
    moved = group.one_way(8, np.array([0.025, 0.975])) != group.values[:, None]
    assert np.flatnonzero(moved.any(axis=1)).tolist() == [8]
    low = model.at({group.names[8]: group.values[[8]] - 1})
    usual, worse = (simulate(each, 500).summary["life_years"] for each in (model, low))
    assert worse[0] == usual[0] and worse[1] < usual[1] - 1


def test_progression_after_death_and_a_missing_endpoint_name_their_rows(tmp_path):
    rows = trial(30)
    rows.loc[4, ["pfs_years", "pfs", "os_years", "os"]] = [3, 1, 2, 1]
    rows.to_csv(path := tmp_path / "trial.csv", index=False)
    with pytest.raises(microsim.InputError, match="progression comes after death") as error:
        microsim.fit_partitioned(path, **COLUMNS)
    assert error.value.problems[0].place.line == 6
    adtte(trial(30)).drop(index=37).to_csv(path, index=False)
    with pytest.raises(microsim.InputError, match="a patient lacks OS") as error:
        microsim.fit_partitioned(path)
    assert error.value.problems[0].place.line == 9


def test_nested_endpoints_as_competing_hazards_get_a_warning(tmp_path):
    rows = trial().eval("early = pfs * (pfs_years == os_years)").eval("progressed = pfs - early")

    def warnings(*endpoints):
        moves = []
        for to, (time, event) in zip(("ill", "dead"), endpoints, strict=True):
            fits = microsim.fit_survival(rows, time, event, families="weibull", time_unit="years")
            fits.models["weibull"].write(path := tmp_path / f"{event}.json")
            moves.append({"to": to, "hazard": {"fit": str(path)}})
        return one_process({"well": {"transitions": moves}, "ill": {}, "dead": DEAD}).warnings

    assert "`partitioned`" in str(*warnings(("pfs_years", "pfs"), ("os_years", "os")))
    assert warnings(("pfs_years", "progressed"), ("pfs_years", "early")) == ()


def test_one_command_compares_the_two_structures(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    adtte(trial(2000)).to_csv(data := tmp_path / "adtte.csv", index=False)
    values = (
        "run: {patients: 300}\nprocesses: {disease: {states: {progressed: {costs: {care: 10}}}}}"
    )
    (tmp_path / "values.yaml").write_text(values)
    options = ["--family", "exponential,gamma", "--values", tmp_path / "values.yaml", "--compare"]
    done = cli("fit", "partitioned", data, *options, "--no-report", "--out", tmp_path / "out")
    assert done.status == 0, done.err
    states = pd.read_csv(tmp_path / "out/comparison/compared_states.csv")
    progressed = states.query("state == 'progressed'")
    assert list(progressed["scenario"]) == ["partitioned", "illness-death"]
    truth = 0.5 / 0.2 * (-np.expm1(-3.6) / 0.6 + np.expm1(-4.8) / 0.8)
    assert_within_error(progressed["life_years"], truth, 0.03)
    assert list(progressed["cost"]) == pytest.approx(list(10 * progressed["life_years"]))


def test_the_command_takes_rebuilt_curves_by_arm(cli, tmp_path):
    options = ["--time-unit", "years", "--family", "exponential", "--horizon", 30, "--no-report"]
    rates = []
    for name in ("pfs", "os"):
        for arm, rows in trial().groupby("arm"):
            (folder := tmp_path / f"{name}_{arm}").mkdir()
            columns = {"time": rows[f"{name}_years"], "event": rows[name]}
            pd.DataFrame(columns).to_csv(folder / "patients.csv", index=False)
            options += [f"--{name}", f"{arm}={folder}"]
            rates.append(columns["event"].sum() / columns["time"].sum())
    done = cli("fit", "partitioned", *options, "--out", tmp_path / "out")
    assert done.status == 0 and "floor of general mortality" in done.err
    assert list(pd.read_csv(tmp_path / "out/estimates.csv")["estimate"]) == pytest.approx(rates)
    assert microsim.load(tmp_path / "out/scenario.yaml").strategies == ("a", "b")


def test_each_family_of_a_curve_is_compared(tmp_path):
    fits = microsim.fit_partitioned(trial(), families="exponential,weibull,weibull_ph", **COLUMNS)
    options = {"patients": 4000, "replications": 1, "jobs": 1, "engine": "vector"}
    result = microsim.compare(written(fits, tmp_path), families="progressed", **options)
    table = result.compared.set_index("scenario")
    assert (
        table["aic"].to_dict()
        == fits.fits.query("endpoint == 'os'").set_index("family")["aic"].to_dict()
    )
    for family, curve in fits.curves.query("endpoint == 'os'").groupby("family"):
        area = np.trapezoid(curve["survival"], curve["time"])
        assert_within_error(
            table.loc[family, "life_years"], area, table.loc[family, "life_years_se"]
        )
    years = table["life_years"]
    assert years["weibull"] == pytest.approx(years["weibull_ph"], rel=1e-5) != years["exponential"]
    for family, (model, _) in with_each_family(
        microsim.load(tmp_path / "scenario.yaml"), "progressed"
    ).items():
        recorded = [Path(name).stem for name in model.files.checksums if name.endswith(".json")]
        assert len(recorded) == 2 and any(stem.endswith(family) for stem in recorded)
    with pytest.raises(microsim.InputError, match="names none of the scenario's fit files"):
        microsim.compare(tmp_path / "scenario.yaml", families="dead")
