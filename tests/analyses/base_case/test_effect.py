"""Another effect than QALYs, and labels, in every analysis and its report."""

import re

import numpy as np
import pandas as pd
import pytest
from support import DEAD, exponential, one_process, simulate

import microsim
from microsim import InputError
from microsim.analyses.base_case import words
from microsim.model.effect import Effect

DALYS = {"at_death": "20", "per_year": 0.1, "better": "lower"}


def model(**keys):
    alive = {
        "label": "On treatment",
        "utility": 0.5,
        "costs": {"drug": "price"},
        "transitions": [{"to": "dead", "hazard": exponential("0.1 * ratio")}],
    }
    uncertain = {"value": 0.5, "distribution": "lognormal", "se": 0.1, "label": "Drug <effect>"}
    keys = {
        "parameters": {"price": 0, "ratio": 1, "hr_drug": uncertain},
        "strategies": {
            "usual_care": {"label": "Usual care"},
            "new_drug": {"set": {"price": 1000, "ratio": "hr_drug"}, "label": "$5 drug & more"},
        },
        "discount": {"effects": 0.05, "method": "continuous"},
        "outcomes": {"dalys": DALYS},
        "threshold": 2000,
        "subgroups": {"men": "male"},
        "population": {"male": {"distribution": "bernoulli", "p": 0.5}},
    } | keys
    return one_process({"on_drug": alive, "dead": DEAD}, **keys)


def years(rate):
    return -np.expm1(-10 * rate) / rate


def gain(effect, ratio=0.5):
    usual, new = (
        {
            "life_years": years(rate),
            "discounted_life_years": years(rate + 0.05),
            "dalys": -(20 * rate + 0.1) * years(rate),
        }[effect]
        for rate in (0.1, 0.1 * ratio)
    )
    return new - usual


@pytest.mark.parametrize("effect", ["life_years", "discounted_life_years", "dalys"])
def test_the_icer_and_net_benefit_use_the_effect_and_qalys_stay_in_the_summary(effect):
    results, plain = (simulate(model(effect=name), 20_000) for name in (effect, None))
    cost = 1000 * years(0.05)
    for table in (results.incremental, results.subgroup_incremental):
        row = table.iloc[1]
        for column, expected in (
            ("incremental_effect", gain(effect)),
            ("icer", cost / gain(effect)),
            ("incremental_nmb", 2000 * gain(effect) - cost),
        ):
            assert abs(row[column] - expected) < 4 * row[f"{column}_se"]
    for name in ("summary", "subgroups"):
        kept = [column for column in getattr(plain, name) if "nmb" not in column]
        pd.testing.assert_frame_equal(getattr(results, name)[kept], getattr(plain, name)[kept])
    for table in (results.incremental, results.comparisons, results.replications):
        assert not any("qalys" in column for column in table)
    assert results.patients["qalys"].equals(plain.patients["qalys"])


def test_psa_and_sensitivity_use_it_too():
    options = {"engine": "cohort", "cycle_length": 0.05, "jobs": 1}
    drawn = microsim.psa(model(effect="dalys"), draws=8, **options)
    by_draw = drawn.draws.pivot(index="draw", columns="strategy", values="effect")
    expected = gain("dalys", drawn.parameter_draws["hr_drug"].to_numpy())
    np.testing.assert_allclose(by_draw["new_drug"] - by_draw["usual_care"], expected, rtol=1e-4)
    varied = microsim.sensitivity(model(effect="dalys"), vary={"hr_drug": (0.2, 0.8)}, **options)
    found = varied.one_way.query("strategy == 'new_drug'")["incremental_effect"]
    np.testing.assert_allclose(found, gain("dalys", np.array([0.2, 0.8])), rtol=1e-4)


def test_the_headline_speaks_of_dalys_averted():
    results = simulate(model(effect="dalys"), engine="cohort")
    assert words.headline(results).startswith(
        f"Compared with usual_care, new_drug averts {gain('dalys'):.3f} DALYs and costs 7,869 more "
        "per patient, which is 1,704 per DALY averted. At a threshold of 2,000 per DALY averted, "
        "new_drug has"
    )
    assert words.summary_cells(results)["DALYs"][0] == f"{2.1 * years(0.1):.3f}"


@pytest.mark.parametrize(
    ("name", "each"),
    [
        ("life-years", "per life-year"),
        ("cancers found", "per cancer found"),
        ("biopsies", "per biopsy"),
        ("diagnoses", "per diagnosis"),
        ("illnesses", "per illness"),
        ("remission", "per remission"),
    ],
)
def test_an_icer_is_per_one(name, each):
    assert Effect(name, 3).each == each


def test_a_whole_report_shows_labels_and_the_effect(tmp_path):
    chosen, options = model(effect="dalys"), {"patients": 300, "replications": 2, "jobs": 1}
    microsim.write_report(
        microsim.run(chosen, **options),
        microsim.psa(chosen, draws=40, **options),
        microsim.sensitivity(
            chosen, grid={"hr_drug": [0.3, 0.9]}, vary={"hr_drug": (0.1, 1)}, **options
        ),
        out=tmp_path,
    )
    page = (tmp_path / "report.html").read_text(encoding="utf-8").partition('id="inputs"')[0]
    page = re.sub(r'base64,[^"]*', "", page).partition("Shaded rows are assumptions")[0]
    figures = "".join(file.read_text("utf-8") for file in (tmp_path / "figures").glob("*.svg"))
    for text in (page, figures):
        for shown in ("Usual care", "$5 drug &amp; more", "Drug &lt;effect&gt;", "DALYs averted"):
            assert shown in text
        assert "On treatment" in text
        for hidden in ("usual_care", "new_drug", "hr_drug", "on_drug", "per QALY", "QALYs gained"):
            assert hidden not in text
    assert pd.read_csv(tmp_path / "summary.csv")["strategy"].tolist() == ["usual_care", "new_drug"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"effect": "daly"}, "Did you mean 'dalys'"),
        ({"strategies": {"a": {}, "b": {"label": "a"}}}, "2 strategies would be shown as 'a'"),
    ],
)
def test_an_unknown_effect_or_a_shared_label_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        model(**keys)


def test_scenarios_side_by_side_show_an_effect_as_it_is_counted():
    both = dict.fromkeys("ab", model(effect="dalys"))
    result = microsim.compare(both, patients=200, replications=1, engine="vector", jobs=1)
    dalys = -result.compared["effect"][0]
    assert dalys > 0 and f" {dalys:.3f} (" in str(result)


@pytest.mark.parametrize("gain", [-1e-16, 0.0, 1e-16])
def test_rounding_error_in_equal_health_does_not_decide_who_dominates(gain):
    cells = [words.icer_cell(model().effect, "", gain, cost) for cost in (-50, 50)]
    assert cells == ["dominant", "dominated"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_scenario_that_compares_no_strategies_has_every_table():
    own = model(compare=[], appraisal={"follow_up": 2})
    size = {"patients": 1000, "replications": 1, "engine": "vector", "jobs": 1}
    run = microsim.run(own, **size)
    assert "ICER" not in str(run) and run.incremental.empty
    assert set(run.hazards.query("strategy == 'usual_care'")["hazard_ratio"].dropna()) == {1}
    assert microsim.psa(own, 5, **size).tables()["psa_comparisons"].empty
    assert microsim.compare({"a": own, "b": own}, **size).compared["comparator"].isna().all()
