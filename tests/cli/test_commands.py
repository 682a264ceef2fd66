import json
import re
import subprocess
import sys
from importlib.util import find_spec

import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import BENCHMARK, SCENARIOS, simulate

import microsim

HCC = SCENARIOS / "hcc_treatment.yaml"
SMALL = ("--patients", 50, "--replications", 2, "--jobs", 1)


def contents(folder):
    return {
        p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()
    }


def test_run_writes_the_promised_files(cli, tmp_path, undrawn):
    changes = ("--seed", 0, "--sampling", "random", "--set", "u_early=0.8")
    result = cli("run", HCC, *SMALL, *changes, "--events", "--out", tmp_path)
    assert (result.status, result.err) == (0, "")
    assert "The model misses the external cohort 'Takayasu TACE'" in result.out
    promised = {
        "summary": "strategy life_years life_years_se qalys qalys_se cost cost_se",
        "survival": "strategy time survival",
        "incremental": "strategy icer status",
        "occupancy": "strategy time process state proportion",
        "validation": "cohort strategy time observed predicted",
        "events": "strategy replication patient time process from to",
    }
    for name, columns in promised.items():
        assert set(columns.split()) <= set(pd.read_csv(tmp_path / f"{name}.csv"))
    assert set(range(31)) <= set(pd.read_csv(tmp_path / "survival.csv")["time"])
    saved = pd.read_csv(tmp_path / "summary.csv")
    same = {"seed": 0, "sampling": "random", "set": {"u_early": 0.8}}
    in_python = simulate(HCC, 50, "simpy", replications=2, **same).summary
    pd.testing.assert_frame_equal(saved, in_python, rtol=1e-15)

    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert (manifest["seed"], manifest["engine"], manifest["set"]) == (0, "simpy", {"u_early": 0.8})
    assert [file["name"] for file in manifest["files"]] == ["hcc_treatment.yaml", "japan_2000.csv"]
    html = (tmp_path / "report.html").read_text("utf-8")
    assert re.findall(r"<h2[^>]*>(\w+)", html)[:3] == ["Question", "Answer", "Results"]
    assert not re.search(r'(src|href)="(?!data:|#)', html)
    assert re.search(
        r'class="marked"><td[^>]*>u_terminal[^<]*</td><td>0.4</td>.*<td>assumption', html
    )
    figures = {
        suffix: {p.stem for p in tmp_path.glob(f"figures/*.{suffix}")} for suffix in ("png", "svg")
    }
    assert figures["png"] == figures["svg"]
    assert len(figures["png"]) == html.count("<img") >= 10


@pytest.mark.parametrize(("engine", "patients"), [("simpy", 400), ("vector", 50_000)])
def test_any_number_of_jobs_gives_the_same_tables(cli, tmp_path, engine, patients):
    tables = []
    for jobs in (1, 2):
        out, options = (
            tmp_path / str(jobs),
            ("--patients", patients, "--replications", 3, "--engine", engine),
        )
        assert (
            cli("run", BENCHMARK, *options, "--jobs", jobs, "--no-report", "--out", out).status == 0
        )
        tables.append({name: data for name, data in contents(out).items() if name.endswith(".csv")})
    assert tables[0] == tables[1]
    assert len(tables[0]) > 10


def test_an_error_in_a_worker_reaches_the_user_whole(cli, write, tmp_path):
    """Every block has a faulty patient, since one that finished first would be kept in `out`."""
    text = f"""
        extends: {BENCHMARK}
        population: {{odd: {{distribution: bernoulli, p: 0.02}}}}
        parameters: {{hr: 1 - 2 * odd}}
    """
    result = cli("run", write("s.yaml", text), "--jobs", 2, "--out", tmp_path / "out")
    assert result.status == 2
    assert re.fullmatch(
        r"Error: .*line 20: .*the value is -1 for patient .* in strategy standard.*\n", result.err
    )
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "option",
    [
        "--patients=0",
        "--seed=-1",
        "--jobs=0",
        "--engine=numba",
        "--set=hr",
        "--set=hrr=1",
        "--set=hr=-1",
        "--set=hr=nan",
        "--set=hr=0,7",
    ],
)
def test_bad_options(cli, tmp_path, option):
    result = cli("run", BENCHMARK, option, "--out", tmp_path / "out")
    assert result.status == 2
    assert result.err.splitlines()[-1].strip()
    assert not (tmp_path / "out").exists()


def test_an_interrupted_run_leaves_the_earlier_results(cli, tmp_path, monkeypatch):
    cli("run", BENCHMARK, *SMALL, "--no-report", "--out", tmp_path)
    before = contents(tmp_path)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("microsim.analyses.base_case.report.page", interrupt)
    assert cli("run", BENCHMARK, *SMALL, "--seed", 2, "--out", tmp_path).status == 130
    after = contents(tmp_path).items()
    assert {name: data for name, data in after if not name.startswith("checkpoints/")} == before


def test_users_text_stays_text(cli, write, tmp_path):
    scenario = r"""
        name: <script>alert(1)</script>
        horizon: 3
        currency: $
        threshold: 10
        parameters: {c: 1}
        processes:
          ../<i>$p^$:
            start: =1+1
            states:
              =1+1: {costs: {"@$_$": c}, transitions: [{to: $x^$, hazard: {median: 1}}]}
              $x^$: {transitions: [{to: {死亡: 0.5, $x^$: 0.5}, hazard: {median: 1}}]}
              死亡: {death: true}
        strategies: {"=SUM(A1)": {}, "_$5 to $9 [/bold]": {set: {c: 2}}}
        validation:
          <b>$x^$:
            {kind: internal, strategy: =SUM(A1), n: 5, survival: {1: 0.8}, source: <img src=x>}
    """
    out = tmp_path / "out"
    result = cli("run", write("s.yaml", scenario), *SMALL, "--events", "--out", out)
    assert result.status == 0
    assert "_$5 to $9 [/bold]" in result.out
    html = (out / "report.html").read_text("utf-8")
    assert "&lt;script&gt;alert(1)" in html
    assert not re.search("<script|<b>|<i>|<img src=x", html)
    assert "_$5 to $9 [/bold]" in (out / "figures" / "survival.svg").read_text("utf-8")
    for table in out.glob("*.csv"):
        assert not re.search(r'(^|,)"?[=@]', table.read_text("utf-8"), re.MULTILINE)
    assert pd.read_csv(out / "summary.csv")["strategy"][0] == "'=SUM(A1)"


def test_the_smallest_model_has_a_report(cli, write, tmp_path):
    scenario = write("s.yaml", "horizon: 0.01\nprocesses: {p: {start: a, states: {a: }}}")
    result = cli(
        "run", scenario, "--patients", 1, "--replications", 1, "--events", "--out", tmp_path / "out"
    )
    assert result.status == 0
    assert "everyone lives to the horizon" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_trace_tells_the_history_that_a_run_has(cli, tmp_path):
    result = cli(
        "trace",
        HCC,
        "--patient",
        7,
        "--replication",
        1,
        "--strategy",
        "ablation",
        "--out",
        tmp_path,
    )
    events = simulate(HCC, 20, replications=2).events.query(
        "strategy == 'ablation' and patient == 7 and replication == 1"
    )
    traced = pd.read_csv(tmp_path / "trace.csv")
    assert traced["time"].tolist() == pytest.approx(events["time"].tolist())
    assert all(
        f"{a} -> {b}" in result.out for a, b in zip(events["from"], events["to"], strict=True)
    )
    assert "Dies" in result.out


def test_examples_are_copied_with_their_data_and_overwrite_nothing(cli, tmp_path):
    assert "hcc_treatment" in cli("examples").out
    assert cli("examples", "hcc_treatment", "--out", tmp_path).status == 0
    assert "ready to run" in cli("check", tmp_path / "hcc_treatment.yaml").out
    (tmp_path / "hcc_treatment.yaml").write_text("mine")
    assert cli("examples", "hcc_treatment", "--out", tmp_path).status == 2
    assert (tmp_path / "hcc_treatment.yaml").read_text() == "mine"


def test_the_module_runs_without_heavy_imports():
    command = [sys.executable, "-X", "importtime", "-m", "microsim", "--version"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout == f"microsim {microsim.__version__}\n"
    assert "numpy" not in result.stderr


def test_plots_draw_on_the_axes_given():
    results = simulate(HCC, 50)
    diagram = ["diagram"] if find_spec("pygraphviz") else []
    for plot in ("survival", "occupancy", "plane", "costs", "convergence", *diagram, "validation"):
        ax = Figure().add_subplot()
        arguments = ["Takayasu TACE"] if plot == "validation" else []
        assert getattr(results, f"plot_{plot}")(*arguments, ax=ax) is ax
        assert ax.has_data()
    assert results.plot_survival().lines[0].get_ydata()[60] == results.survival["survival"][60]


def test_every_public_name_exists():
    assert all(hasattr(microsim, name) for name in microsim.__all__)


def test_check_loads_no_library_that_the_scenario_does_not_need():
    starter = microsim.examples()["illness_death"]
    command = [sys.executable, "-X", "importtime", "-m", "microsim", "check", starter]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "simpy" in loaded
    assert not [n for n in ("pandas", "scipy.special", "joblib", "matplotlib") if n in loaded]


def test_a_small_run_in_one_process_loads_neither_joblib_nor_numba(tmp_path):
    run = ["run", microsim.examples()["illness_death"], "--patients", "20", "--jobs", "1"]
    command = [sys.executable, "-X", "importtime", "-m", "microsim", *run, "--out", tmp_path]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "matplotlib" in loaded
    assert "joblib" not in loaded and "llvmlite" not in loaded
