"""A threshold is a price for one measure of health, and must not pass silently to another."""

import pytest

import microsim

BASE = """\
horizon: 1
cycle: {length: 1}
parameters: {treated: 0}
processes:
  life:
    start: alive
    states:
      alive: {costs: {drug: 100 * treated}, transitions: [{to: dead, probability: 0}]}
      dead: {death: true}
outcomes: {cases: {at_end: 0.3 - 0.1 * treated, better: lower}}
strategies: {none: {}, drug: {set: {treated: 1}}}
"""
QALY_PRICE, CASES = "threshold: 20000\n", "effect: cases\n"
STALE = "was not stated for 'cases'"


@pytest.fixture
def chain(tmp_path):
    """The last of a line of files, each of which extends the one before."""

    def write(*texts, name="file"):
        for number, text in enumerate(texts):
            opening = f"extends: {name}{number - 1}.yaml\n" if number else BASE
            (path := tmp_path / f"{name}{number}.yaml").write_text(opening + text)
        return path

    return write


def test_a_new_effect_does_not_silently_take_the_old_threshold(chain):
    path = chain(QALY_PRICE, CASES)
    [warning] = microsim.load(path).warnings
    assert (warning.place.file, warning.place.line) == (str(path), 2)
    assert "threshold of 20000 in" in warning.cause
    assert f"file0.yaml {STALE}" in warning.cause
    assert microsim.load(chain(QALY_PRICE, CASES, "name: later\n")).warnings
    for back in ("effect: qalys\n", "effect: null\n"):
        [warning] = microsim.load(chain(CASES + "threshold: 500\n", back)).warnings
        assert "not stated for 'qalys'" in warning.cause


@pytest.mark.parametrize(
    "texts",
    [
        (QALY_PRICE, CASES + "threshold: null\n"),
        (QALY_PRICE, CASES + "acknowledge: {effect: a case costs about one QALY}\n"),
        (QALY_PRICE, CASES, "threshold: 500\n"),
        (QALY_PRICE, "effect: qalys\n"),
        (CASES + "threshold: 500\n", "threshold: 800\n"),
        ("", CASES),
    ],
)
def test_a_threshold_that_was_stated_for_its_effect_gets_no_warning(chain, texts):
    assert not microsim.load(chain(*texts)).warnings


def test_a_threshold_of_its_own_changes_the_verdict(chain):
    """Averting a case costs 1,000."""
    stale = chain(QALY_PRICE, CASES, name="stale")
    assert "drug has the highest net benefit" in str(microsim.run(stale, engine="cohort", jobs=1))
    for path, option in ((chain(QALY_PRICE, CASES + "threshold: 500\n"), None), (stale, 500)):
        results = microsim.run(path, engine="cohort", jobs=1, threshold=option)
        assert not results.model.warnings
        assert "none has the highest net benefit" in str(results)


def test_values_that_bring_only_the_effect_or_only_the_threshold(chain):
    both = {"effect": "cases", "threshold": 500}
    for text, values in ((QALY_PRICE, {"effect": "cases"}), (CASES, {"threshold": 20000})):
        [warning] = microsim.load(chain(text), values=values).warnings
        assert STALE in warning.cause
        assert not microsim.load(chain(text), values=both).warnings
    assert not microsim.load(chain(""), values={"threshold": 20000}).warnings
    assert microsim.load(chain(""), values=chain(QALY_PRICE, CASES, name="values")).warnings


def test_no_verdict_is_shown_without_the_warning(chain):
    options = {"engine": "cohort", "jobs": 1}
    path = chain(QALY_PRICE, CASES + "parameters: {u: {value: 1, distribution: gamma, se: 0.1}}\n")
    pair = [chain(QALY_PRICE, name=name) for name in "ab"]
    for result in (
        microsim.run(path, **options),
        microsim.psa(path, draws=20, **options),
        microsim.compare(pair, values={"effect": "cases"}, **options),
    ):
        assert STALE in str(result)
        assert any(STALE in getattr(block, "text", "") for block in _answer(result))


def _answer(result):
    return result._contents().page().sections["Answer"]
