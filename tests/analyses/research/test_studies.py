"""The EVSI of simple studies against closed forms and published values, and what is said of it."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_within_error, build, one_process

import microsim
from microsim import InputError
from microsim.analyses.voi.tables import beneficiaries

QUICK = {"patients": 4, "engine": "vector", "jobs": 1}


def stated(distribution, frozen):
    return {"distribution": distribution, "value": frozen.mean(), "se": frozen.std()}


def normal_loss(mean, sd):
    return sd * stats.norm.pdf(mean / sd) - abs(mean) * stats.norm.sf(abs(mean) / sd)


def decision(studies, benefit="x + 50", noise=0.001, research=None, **keys):
    """The new strategy's incremental net benefit is `benefit`, and each patient adds noise."""
    parameters = {
        "new": 0,
        "x": stated("normal", stats.norm(0, 400)),
        "y": stated("normal", stats.norm(0, 300)),
        "risk": stated("beta", stats.beta(3, 9)),
        "rate": stated("gamma", stats.gamma(4, scale=0.5)),
    }
    return one_process(
        {"a": {"on_entry": {"costs": {"all": f"-new * ({benefit} + luck)"}}}},
        parameters=parameters,
        population={"luck": {"distribution": "normal", "mean": 0, "sd": noise}},
        research={"studies": studies} | (research or {}),
        **{"strategies": {"old": {}, "new": {"set": {"new": 1}}}, "threshold": 1000} | keys,
    )


def survey(*sizes, of="x", sd=2000, **keys):
    return {"sizes": list(sizes), "normal": {"mean": of, "sd": sd}} | keys


def normal_evsi(patients, prior=400, sd=2000, mean=50):
    return normal_loss(mean, prior**2 / np.sqrt(prior**2 + sd**2 / np.asarray(patients)))


def assert_evsi(result, exact, within=0.03):
    assert_within_error(result.evsi["evsi"], exact, result.evsi["evsi_se"])
    assert result.evsi["evsi"].to_numpy() == pytest.approx(exact, rel=within)


def test_a_normal_study_matches_the_conjugate_value_and_rises_to_the_evppi():
    sizes = [1, 10, 100, 110, 10_000]
    result = microsim.voi(decision({"s": survey(*sizes)}, "x + y + 50"), 500, **QUICK)
    assert_evsi(result, normal_evsi(sizes), 0.05)
    assert (np.diff([*result.evsi["evsi"], *result.studies["evppi"]]) > 0).all()
    assert " ".join(result.evsi) == "study size evsi evsi_se population_evsi cost enbs"
    assert result.evsi[["population_evsi", "cost", "enbs"]].isna().all(axis=None)


def test_a_binomial_study_matches_the_beta_binomial_sum():
    model = decision(
        {"s": {"sizes": [1, 20], "binomial": "risk", "simulations": 200_000}}, "4000 * risk - 1100"
    )
    exact = []
    for n in (1, 20):
        k = np.arange(n + 1)
        gain = np.maximum(4000 * (3 + k) / (12 + n) - 1100, 0)
        exact.append(stats.betabinom(n, 3, 9).pmf(k) @ gain)
    assert_evsi(microsim.voi(model, 500, **QUICK), exact)


def test_a_poisson_study_of_an_expression_matches_the_negative_binomial_sum():
    study = {"sizes": [10], "poisson": {"rate": "rate / 2", "follow_up": 3, "share": 0.4}}
    k = np.arange(400)
    exact = stats.nbinom(4, 2 / 8).pmf(k) @ np.maximum(500 * (4 + k) / 8 - 1100, 0)
    assert_evsi(microsim.voi(decision({"s": study}, "500 * rate - 1100"), 500, **QUICK), [exact])


def test_a_list_divides_the_patients_and_two_keys_share_them():
    arms = {"sizes": [50], "normal": [{"mean": "x", "sd": 2000}, {"mean": "y", "sd": 2000}]}
    both = survey(50) | {"function": lambda size, rng, y: rng.normal(y, 2000, size).mean()}
    result = microsim.voi(decision({"arms": arms, "both": both}, "x + y + 50"), 500, **QUICK)
    variances = [sum(v**2 / (v + 2000**2 / n) for v in (400**2, 300**2)) for n in (25, 50)]
    assert_evsi(result, normal_loss(50, np.sqrt(variances)), 0.05)
    assert "the mean x in 50% of its patients and the mean y in 50%" in str(result)


def test_a_study_of_one_parameter_tells_of_those_correlated_with_it():
    pair = {"parameters": ["a", "b"], "covariance": [[400**2, 96_000], [96_000, 400**2]]}
    model = one_process(
        {"s": {"on_entry": {"costs": {"all": "-new * (b + 50)"}}}},
        parameters={"new": 0, "a": 0, "b": 0},
        joint={"pair": pair | {"distribution": "multivariate_normal"}},
        strategies={"old": {}, "new": {"set": {"new": 1}}},
        threshold=1,
        research={"studies": {"s": survey(25, of="a")}},
    )
    assert_evsi(microsim.voi(model, 500, **QUICK), [normal_loss(50, 0.6 * 400 / 2**0.5)], 0.05)


def test_a_study_of_an_irrelevant_or_fixed_parameter_is_worth_nothing():
    studies = {"irrelevant": survey(1000, of="y"), "fixed": {"sizes": [50], "binomial": "risk"}}
    result = microsim.voi(decision(studies, "x", noise=500), 500, set={"risk": 0.3}, **QUICK)
    assert_within_error(result.evsi["evsi"], 0, result.evsi["evsi_se"], z=2)
    assert "'fixed' observes nothing that is uncertain" in result.verdict()


@pytest.mark.slow
def test_two_standard_errors_cover_the_exact_value_and_noise_does_not_inflate_it():
    # The noise in a draw has six times the variance of the parameter that is studied.
    model, seeds = decision({"s": survey(25, simulations=1)}, "x + y + 50", noise=2000), 60
    runs = pd.concat(microsim.voi(model, 300, seed=seed, **QUICK).evsi for seed in range(seeds))
    errors = runs["evsi"] - normal_evsi(25)
    assert (errors.abs() <= 2 * runs["evsi_se"]).mean() >= 0.9
    assert_within_error(errors.mean(), 0, errors.sem(), z=3)
    assert runs["evsi_se"].mean() < 1.5 * errors.std()


@pytest.mark.slow
def test_the_decision_tree_of_ades_lu_and_claxton():
    """Med Decis Making 2004;24:207. The values are by quadrature."""
    parameters = {
        "p_control": stated("beta", stats.beta(15, 85)),
        "p_side_effect": stated("beta", stats.beta(3, 9)),
        "log_or": stated("normal", stats.norm(-1.5, 3**-0.5)),
        "logit_utility": stated("normal", stats.norm(0.6, 6**-0.5)),
        "p_treated": "1 / (1 + (1 / p_control - 1) * exp(-log_or))",
        "new": 0,
    }
    loss = "75000 * 15 / (1 + exp(logit_utility)) + 200000"
    cost = f"new * (15000 + 175000 * p_side_effect - (p_control - p_treated) * ({loss}))"
    studies = {
        "side_effects": {"sizes": [60], "binomial": "p_side_effect"},
        "quality": {"sizes": [100], "normal": {"mean": "logit_utility", "sd": 2**0.5}},
        "trial": {"sizes": [400], "binomial": ["p_control", "p_treated"]},
    }
    model = build(
        processes={"p": {"start": "a", "states": {"a": {"on_entry": {"costs": {"all": cost}}}}}},
        cycle={"length": 10},
        parameters=parameters,
        strategies={"old": {}, "new": {"set": {"new": 1}}},
        threshold=75_000,
        research={"studies": studies},
    )
    result = microsim.voi(model, 10_000, engine="cohort", sampling="sobol", jobs=1)
    assert_evsi(result, [5584, 1889, 4115])
    perfect = result.perfect_information.set_index("parameter")["value"]
    names = ["(all)", "p_side_effect", "logit_utility", "log_or"]
    assert perfect[names].tolist() == pytest.approx([10_187, 6298, 2097, 3943], rel=0.03)


POPULATION = {"population": {"per_year": 100, "years": 2.5}}


@pytest.mark.parametrize(
    ("keys", "own", "delay", "expected"),
    [
        ({}, {}, 0, 250),
        ({"discount": {"costs": 0.05, "effects": 0.01}}, {}, 0, 100 + 100 / 1.05 + 50 / 1.05**2),
        ({"discount": {"costs": 0.05}, "time_unit": "days"}, {}, 1.25, 75 / 1.05 + 50 / 1.05**2),
        ({"discount": {"costs": 0.05, "method": "continuous"}}, {}, 2, 50 * np.exp(-0.1)),
        ({"discount": {"costs": 0.05}}, {"discount": 0}, 0, 250),
        ({}, {}, 3, 0),
    ],
)
def test_the_population_is_discounted_by_year_from_the_delay_on(keys, own, delay, expected):
    model = decision({}, research={"population": POPULATION["population"] | own}, **keys)
    assert beneficiaries(model, delay) == pytest.approx(expected)


@pytest.fixture(scope="module")
def priced():
    def costing(*sizes, fixed=0, **keys):
        return survey(*sizes, cost={"fixed": fixed, "per_patient": 100}, **keys)

    level = 250 * normal_evsi(50) - 5000
    studies = {
        "good": costing(400, 5, 50),
        "flat": costing(52, 53),
        "small": costing(5, 10),
        "dear <b>$": costing(5, 50, fixed=1e6),
        "level": costing(50, fixed=level),
        "late": costing(50, delay=3),
        "unpriced": survey(50),
    }
    return microsim.voi(decision(studies, research=POPULATION), 500, **QUICK)


def test_the_net_benefit_of_sampling_and_the_best_size(priced):
    table, sizes = priced.evsi.query("study == 'good'"), np.array([5, 50, 400])
    assert table["size"].tolist() == sizes.tolist()
    exact = 250 * normal_evsi(sizes) - 100 * sizes
    assert_within_error(table["enbs"], exact, 250 * table["evsi_se"])
    best = priced.studies.set_index("study")["best_size"]
    assert best["good"] == sizes[exact.argmax()] and pd.isna(best["dear <b>$"])
    whole = priced.perfect_information.iloc[0]
    assert_within_error(
        whole["population_value"], 250 * normal_loss(50, 400), whole["population_value_se"]
    )


@pytest.mark.parametrize(
    "sentence",
    [
        r"'good' is worth its cost\. [^.]* with 50 patients\. The study",
        r"'flat' is worth its cost\. [^.]*\. That cannot be told apart from the result with 5",
        r"'small' is worth its cost\. [^.]*\. That is the largest size tried",
        r"'dear <b>\$' is not worth its cost at any size",
        r"'level' may or may not be worth its cost",
        r"'late' would report too late",
        r"'unpriced', .*\. With no cost, it is not known",
    ],
)
def test_a_conclusion_claims_only_what_the_errors_allow(priced, sentence):
    assert re.search(sentence, priced.verdict())


def test_the_page_and_plots_show_the_tables_figures(priced, tmp_path):
    priced.save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "dear &lt;b&gt;$" in page and "<b>" not in page
    assert pd.read_csv(tmp_path / "evsi.csv")["evsi"].tolist() == pytest.approx(priced.evsi["evsi"])
    good = priced.evsi.query("study == 'good'")
    for ax, column in ((priced.plot_evsi(), "evsi"), (priced.plot_enbs(), "enbs")):
        assert list(ax.lines[0].get_ydata()) == good[column].tolist()


def test_a_size_has_one_value_whatever_else_is_valued(priced):
    alone = microsim.voi(priced.psa, research={"studies": {"other name": survey(50)}})
    assert set(priced.evsi.query("size == 50")["evsi"]) == {alone.evsi["evsi"].item()}


def test_too_few_draws_give_no_number():
    result = microsim.voi(decision({"s": survey(50)}), 15, **QUICK)
    assert result.evsi["evsi"].isna().all() and "needs at least 20 draws" in str(result)


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({}, "this study observes nothing"),
        ({"binomial": "q"}, "research.studies.s.binomial: unknown name 'q'"),
        ({"binomial": "luck"}, "must be one number for all patients"),
        ({"binomial": "rate"}, "the value is 2 .* a probability"),
        ({"binomial": "3 * risk"}, r"in draw \d+, where risk = "),
        ({"binomial": ["risk"] * 11}, "a size of 10 leaves an arm with no patients"),
        ({"normal": {"mean": "x", "sd": 0}}, r"normal\.sd: the value is 0"),
        ({"function": lambda size, x: x}, "no argument `rng`"),
        ({"function": lambda rng, z: z}, "unknown name 'z'"),
        ({"function": lambda rng, x: np.nan}, "the function returned nan for size = 10, x = "),
        ({"function": lambda rng, x: rng.normal(x, 1, 99)}, "Return from 1 to 30 finite numbers"),
    ],
)
def test_a_faulty_study_is_refused_by_name(study, words):
    with pytest.raises(InputError, match=words):
        microsim.voi(decision({"s": {"sizes": [10]} | study}), 50, **QUICK)


@pytest.mark.parametrize(
    ("keys", "options", "words"),
    [
        ({"threshold": None}, {}, "without a threshold"),
        ({"compare": ["new"]}, {}, "without two strategies"),
        ({}, {"set": dict.fromkeys(["x", "y", "risk", "rate"], 1)}, "no parameter is uncertain"),
        ({}, {"sheet": "draws"}, "sheet: this does not apply to a scenario"),
    ],
)
def test_a_model_with_nothing_to_value_is_refused(keys, options, words):
    with pytest.raises(InputError, match=words):
        microsim.voi(decision({}, **keys), 50, **QUICK | options)
