"""The manual's commands and code run, its links lead somewhere, and its lists are whole."""

import re
import shlex

import pandas as pd
import pytest
from support import ROOT, SCENARIOS
from typer.main import get_command

import microsim
from microsim.cli.shared.app import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Do what a page says, in an empty folder. Reports are drawn by other tests."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.setattr("microsim.report.page.save_figure", lambda figure, stem: b"")

    def do(page):
        text, namespace = (ROOT / page).read_text("utf-8"), {}
        for kind, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
            if kind == "sh":
                for line in block.replace("\\\n", "").splitlines():
                    done = cli(*shlex.split(line)[1:])
                    assert done.status == 0, f"{line}\n{done.err}"
            elif kind == "python":
                exec(block, namespace)
            elif kind == "yaml":
                (tmp_path / re.search(r"Save this as `(.+?)`", text)[1]).write_text(block)
        return namespace

    return do


def test_readme(follow, tmp_path):
    assert follow("README.md")["results"].incremental["icer"].notna().sum() == 1
    assert (tmp_path / "outputs" / "report.html").exists()


@pytest.mark.slow
def test_tutorial(follow, tmp_path):
    follow("docs/tutorial.md")
    assert microsim.load("colon.yaml").warnings == ()
    assert (pd.read_csv("base_case/validation.csv").query("time <= 7")["verdict"] == "within").all()
    assert 9000 < pd.read_csv("price/switching_values.csv")["value"][0] < 200_000
    assert (tmp_path / "acceptability.png").exists()


def test_python_page(follow):
    life_years = follow("docs/reference/python.md")["results"].summary["life_years"]
    assert life_years[0] < life_years[1]


def test_the_process_on_the_resources_page(monkeypatch):
    monkeypatch.chdir(SCENARIOS.parent)
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/guides/resources.md").read_text("utf-8"), re.DOTALL
    )
    exec(code, namespace := {"microsim": microsim})
    costs = microsim.run(namespace["model"], patients=20, replications=2, jobs=1).costs
    assert costs.query("category == 'check-up'")["strategy"].tolist() == ["new_drug"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_command_and_scenario_key_is_listed():
    def missing(page, names):
        text = (ROOT / "docs" / page).read_text("utf-8")
        return [name for name in names if not re.search(rf"`{name}\b", text)]

    assert missing("reference/python.md", microsim.__all__) == []
    assert missing("reference/commands.md", get_command(app).commands) == []
    assert missing("guides/scenarios.md", microsim.Scenario.model_fields) == []
