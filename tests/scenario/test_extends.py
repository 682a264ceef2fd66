"""What a file that extends another may mean by mistake."""

import pytest
from support import BENCHMARK

import microsim


@pytest.fixture
def extending(write):
    return lambda text: microsim.load(write("s.yaml", f"extends: {BENCHMARK}\n{text}"))


def test_a_bare_name_keeps_what_it_inherits(extending):
    model = extending("discount:\nstrategies:\n  standard:\n  third:\n")
    assert model.strategies == ("standard", "new_drug", "third")
    assert model.scenario.discount == microsim.load(BENCHMARK).scenario.discount


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("strategies: {new_drg: null}", "no 'new_drg' to remove. Did you mean 'new_drug'"),
        ("parameters: {hr: }", "the value is empty"),
    ],
)
def test_slips_are_refused(extending, text, words):
    with pytest.raises(microsim.InputError, match=words):
        extending(text)


def test_another_time_unit_gets_a_warning(extending):
    (warning,) = extending("time_unit: months").warnings
    assert "written in years are inherited, and now read in months" in str(warning)
    assert extending("time_unit: years").warnings == ()
