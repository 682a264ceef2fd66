"""A warning is acknowledged by its place and its code."""

import re
from pathlib import Path

import pytest

import microsim
from microsim.model.checks import CHECKS, catalogue

TWO_WARNINGS = Path(__file__).with_name("meaning") / "acknowledge_hides_others" / "m.yaml"
PLACE = "processes.life.states.alive.costs.drug"


def codes(write, reasons):
    text = TWO_WARNINGS.read_text("utf-8").replace("it is a rebate", reasons)
    model = microsim.load(write("m.yaml", text))
    return [w.code for w in model.warnings], sorted(w.code for w in model.acknowledged)


def test_a_code_acknowledges_only_its_own_warning(write):
    assert codes(write, "{negative-cost: a rebate}") == (
        ["cost-for-other-period"],
        ["negative-cost"],
    )


def test_a_place_alone_covers_the_warnings_that_it_always_did(write):
    assert codes(write, "a rebate") == ([], ["cost-for-other-period", "negative-cost"])


def test_a_place_alone_does_not_cover_a_later_warning(write, monkeypatch):
    def new(at):
        yield from (((*at.path, "costs", name), "new", "Mend it.") for name in at.state.costs)

    monkeypatch.setitem(catalogue._OF_STATE, "added-later", new)
    monkeypatch.setitem(CHECKS, "added-later", "A new warning.")
    assert codes(write, "a rebate")[0] == ["added-later"]
    assert "added-later" in codes(write, "{added-later: meant}")[1]


def test_an_unknown_code_is_refused(write):
    with pytest.raises(microsim.InputError, match=f"{PLACE}.*Did you mean 'negative-cost'"):
        codes(write, "{negative_cost: a rebate}")


def test_a_warning_about_a_whole_file_is_acknowledged_by_its_name(write):
    text = TWO_WARNINGS.read_text("utf-8").replace("assumption", "Müller, café à côté")
    assert [w.code for w in microsim.load(write("m.yaml", text.encode("cp1252"))).warnings] == [
        "file-reading"
    ]
    text = text.replace("acknowledge: {", "acknowledge: {m.yaml: {file-reading: checked}, ")
    assert not microsim.load(write("m.yaml", text.encode("cp1252"))).warnings


def test_every_code_is_short_and_explained():
    assert CHECKS.keys() >= catalogue.COVERED_BY_PLACE
    assert all(
        re.fullmatch(r"[a-z-]{5,30}", code) and text[-1] == "." for code, text in CHECKS.items()
    )


def test_a_file_adds_codes_to_those_that_it_inherits(write):
    write(
        "base.yaml", TWO_WARNINGS.read_text("utf-8").replace("it is a rebate", "{negative-cost: a}")
    )
    more = f"extends: base.yaml\nacknowledge: {{{PLACE}: {{cost-for-other-period: b}}}}"
    assert not microsim.load(write("more.yaml", more)).warnings


def test_check_names_an_acknowledgement_that_silences_nothing(cli, write):
    text = TWO_WARNINGS.read_text("utf-8").replace(
        "it is a rebate", "{negative-cost: a, no-death: b}"
    )
    notes = [
        line for line in cli("check", write("m.yaml", text)).out.splitlines() if "Note" in line
    ]
    assert notes == [f"  Note: `acknowledge` has no warning to silence at {PLACE} no-death"]
