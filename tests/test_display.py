"""A result says the same in a terminal, in print and in a notebook."""

import html
import re

import pandas as pd
import pytest
from support import SCENARIOS

import microsim
from microsim.display import Displayed
from microsim.report.result import Result

MODEL = SCENARIOS / "illness_death.yaml"
FEW = {"patients": 50, "replications": 2, "jobs": 1}
NASTY = "<b>[red]$1 & $2"


def words(text):
    return re.sub(r"[-─]{3,}", "", text).split()


def words_on_page(result):
    return words(html.unescape(re.sub(r"<[^>]*>", " ", result._repr_html_())))


def test_no_result_shows_its_fields_in_place_of_its_answer():
    public = (getattr(microsim, name) for name in microsim.__all__)
    results = [kind for kind in public if isinstance(kind, type) and issubclass(kind, Result)]
    assert len(results) > 10
    assert {kind.__repr__ for kind in results} == {Displayed.__repr__}


@pytest.mark.parametrize("command", ["run", "verify", "sensitivity"])
def test_a_result_shows_what_its_command_prints(cli, tmp_path, command):
    result = getattr(microsim, command)(MODEL, **FEW)
    flags = [text for name, value in FEW.items() for text in (f"--{name}", value)]
    printed = cli(command, MODEL, *flags, "--no-report", "--out", tmp_path).out
    assert words(str(result)) == words(printed.partition("Written to")[0]) == words_on_page(result)
    assert len(words(str(result))) > 50


def test_a_user_s_text_stays_text_and_warnings_are_shown():
    life = {"start": "alive", "states": {"alive": {}}}
    scenario = microsim.Scenario(
        name=NASTY,
        horizon=1,
        parameters={"unread": 1},
        processes={"life": life},
        strategies={NASTY: {}},
    )
    for shown in (microsim.build(scenario), microsim.run(scenario, **FEW)):
        assert str(shown).count(NASTY) >= 2
        assert "<b>" not in shown._repr_html_()
        assert shown._repr_html_().count(html.escape(NASTY)) >= 2
        assert str(shown).count("Warning: parameters.unread") == 1
        assert "Warning: parameters.unread" in shown._repr_html_()


def test_a_printed_table_suits_any_code_page():
    counts = pd.DataFrame({"deaths": [5], "years": [1000]})
    text = str(microsim.rates(counts, events="deaths", time="years"))
    assert "---" in text
    assert text.isascii()
