"""What is said of simulation noise and of the number of draws."""

import re

import pytest
from support import one_process

import microsim
from microsim.analyses.psa import evppi_words, words


def analysed(**keys):
    """Patients' QALYs vary alike under both strategies. Only the new one's gain is uncertain."""
    gain = {"value": 1, "distribution": "normal", "se": 0.3}
    model = one_process(
        {"a": {"on_entry": {"qalys": "own + new * gain", "costs": {"all": "900 * new"}}}},
        parameters={"new": 0, "gain": gain},
        population={"own": {"distribution": "normal", "mean": 5, "sd": 0.2}},
        **{"strategies": {"old": {}, "new": {"set": {"new": 1}}}, "threshold": 1000} | keys,
    )
    return microsim.psa(model, 400, patients=16, engine="vector", jobs=1)


def test_a_range_that_is_simulation_noise_is_marked():
    result = analysed()
    cells = words.summary_cells(result)
    old, new = cells["QALYs, 95% of draws"]
    assert old.endswith("(mostly noise)") and "noise" not in new
    assert not cells["Cost, 95% of draws"].str.contains("noise").any()
    assert "overstates parameter uncertainty" in str(result)
    assert "under 0.1%" in (advice := words.advice(result)[0])
    assert advice.endswith(
        "net benefit, so there are enough patients to choose between the strategies."
    )


def test_a_range_in_the_answer_is_marked_too():
    assert "mostly simulation noise)" in analysed(strategies={"old": {}}).verdict()


def test_advice_on_draws_gives_the_error_now_and_then():
    advice = words.advice(analysed())[1]
    found = re.search(r"1,600 draws are advised.* from about ([\d.]+) to ([\d.]+)\.$", advice)
    assert list(map(float, found.groups())) == pytest.approx([300 / 20, 300 / 40], rel=0.15)


@pytest.mark.parametrize(
    ("share", "text"),
    [(0, "0.0%"), (0.0004, "under 0.1%"), (0.021, "2.1%"), (0.9996, "over 99.9%"), (1, "100.0%")],
)
def test_a_share_is_not_rounded_to_none_or_all(share, text):
    assert words.percent(share) == text


def test_an_evpi_that_rests_on_a_few_draws_is_not_taken_as_exact():
    """At this threshold the new strategy loses if its gain is under 0.09, in 0.12% of draws."""
    assert re.search(r"best in (no|only \d) draw", words.advice(analysed(threshold=10_000))[-1])
    assert "EVPI and its standard error" not in " ".join(words.advice(analysed()))


@pytest.mark.parametrize(("draws", "is_warned"), [(40, True), (100, False)])
def test_few_sobol_draws_are_said_to_give_an_unsure_error(draws, is_warned):
    result = microsim.psa(analysed().model, draws, patients=16, sampling="sobol", jobs=1)
    assert ("under 100 Sobol draws" in " ".join(words.advice(result))) == is_warned


@pytest.mark.parametrize("scale", [1, 100])
def test_the_evpi_has_no_digits_that_its_error_does_not_support(scale):
    model = one_process(
        {"a": {"on_entry": {"costs": {"all": "new * extra"}}}},
        parameters={"new": 0, "extra": {"value": 0, "distribution": "normal", "se": 100 * scale}},
        strategies={"old": {}, "new": {"set": {"new": 1}}},
        threshold=1000,
        cycle={"length": 10},
    )
    result = microsim.psa(model, 100, engine="cohort", jobs=1)
    found = re.search(r"is ([\d,.]+) per patient \(standard error about (\S+)\)", result.verdict())
    value, error = (float(text.replace(",", "")) / scale for text in found.groups())
    # The loss is half of a normal: its mean is 40, and its standard deviation 58.
    assert value == round(value) == pytest.approx(40, abs=20) and error in (5, 6, 7)


@pytest.mark.parametrize(("noise_share", "is_too_noisy"), [(0.3, False), (0.7, True)])
def test_noise_is_removed_only_where_it_is_the_lesser_part(tmp_path, noise_share, is_too_noisy):
    """The gain has a variance of 1 between draws, and the mean of 16 patients adds the noise."""
    sd = (16 * noise_share / (1 - noise_share)) ** 0.5
    model = one_process(
        {"a": {"on_entry": {"qalys": "new * (gain + own)"}}},
        parameters={"new": 0, "gain": {"value": 0.3, "distribution": "normal", "se": 1}},
        population={"own": {"distribution": "normal", "mean": 0, "sd": sd}},
        strategies={"old": {}, "new": {"set": {"new": 1}}},
        threshold=1000,
    )
    result = microsim.psa(model, 400, patients=16, engine="vector", jobs=1)
    row = result.evpi.set_index("threshold").loc[1000]
    assert row["mostly_noise"] == is_too_noisy
    assert ("too noisy to tell" in result.verdict()) == is_too_noisy
    assert ("after removing simulation noise" in result.verdict()) != is_too_noisy
    (_, cells, _), _ = evppi_words.table(result, ["gain"])
    assert ("inflated" in cells.iloc[0, 0]) == is_too_noisy
    result.save(tmp_path, report=False)
    value = microsim.voi(model, psa=tmp_path, jobs=1)
    assert ("too noisy to tell" in str(value)) == is_too_noisy
    quoted = row["evpi" if is_too_noisy else "evpi_without_noise"]
    assert value.perfect_information["value"][0] == pytest.approx(quoted)
