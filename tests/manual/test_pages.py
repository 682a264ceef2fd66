"""The manual's commands and code run, and print what it shows. Its links lead somewhere."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
from follow import BLOCK, PAGES, PICTURE, ROOT
from matplotlib import pyplot

import microsim

README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"
# The reference shows fragments, and the test of a new family runs the architecture page's.
WITH_EXAMPLES = [
    page
    for page in PAGES
    if page.parent.name in ("guides", "evidence")
    and {"sh", "python"} & {language for language, _ in BLOCK.findall(page.read_text("utf-8"))}
    and not Path(__file__).with_name(f"test_{page.stem.replace('-', '_')}.py").exists()
]


def test_the_readme(followed):
    folder = followed(README)
    assert microsim.check(folder / "drug.yaml").warnings == ()
    assert (folder / "outputs" / "report.html").exists()


@pytest.mark.slow
def test_the_tutorial_ends_with_the_answer_that_its_commands_give(followed):
    folder = followed(TUTORIAL)
    assert microsim.check(folder / "colon.yaml").warnings == ()
    answer = " ".join(TUTORIAL.read_text("utf-8").partition("## The answer")[2].split())
    row = pd.read_csv(folder / "base_case/incremental.csv").iloc[-1]
    curves = pd.read_csv(folder / "uncertainty/acceptability.csv")
    chance = curves.query("threshold == 30000 and strategy == 'Lev+5FU'")["probability"].item()
    price = pd.read_csv(folder / "price/switching_values.csv")["value"].item()
    for phrase in (
        f"{row.incremental_qalys:.1f} QALYs for EUR {round(row.incremental_cost, -2):,.0f},",
        f"EUR {round(row.icer, -3):,.0f} a QALY",
        f"in {chance:.0%} of draws",
        f"price of about EUR {round(price, -3):,.0f}.",
    ):
        assert phrase in answer


@pytest.mark.slow
def test_the_notebook_ends_with_the_answer_that_its_code_gives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells, names = json.loads((ROOT / "docs/notebook.ipynb").read_text("utf-8"))["cells"], {}
    code = "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "code")
    exec(code, names)
    pyplot.close("all")
    assert len(code.splitlines()) < 50 and not list(tmp_path.iterdir())
    answer, added = "".join(cells[-1]["source"]), names["results"].outcome_comparisons
    averted = -added.query("comparator == 'placebo'").set_index("strategy")["incremental_value"]
    assert f"thiotepa averts about {averted['thiotepa']:.1f} " in answer
    assert f"retreatments averts about {averted['retreat_twice']:.1f}." in answer
    best = names["psa"].acceptability.query("threshold == 50000 and frontier").iloc[0]
    assert (best["strategy"], round(best["probability"], 1)) == ("placebo", 0.6)


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_a_pages_examples_run_and_print_what_it_shows(page, followed):
    followed(page)


def test_the_process_on_the_resources_page_acts_in_its_strategy_alone():
    blocks = BLOCK.findall((ROOT / "docs/guides/resources.md").read_text("utf-8"))
    exec(dict(blocks)["python"], names := {})
    assert names["results"].costs.query("category == 'check-up'")["strategy"].tolist() == [
        "new_drug"
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_the_readme_lists_the_page(page):
    """`make docs` also checks the anchors."""
    targets = re.findall(r"\]\((?!https?:|#)([^)# ]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert page == README or page.relative_to(ROOT).as_posix() in README.read_text("utf-8")


def test_every_picture_can_be_redrawn():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    copied = {Path(picture).name for picture, _ in PICTURE.findall(text)}
    pictures = set((ROOT / "docs" / "pictures").iterdir())
    drawn = {file.name for file in pictures if file.with_suffix(".dot") in pictures}
    assert {file.name for file in pictures} == copied | drawn
