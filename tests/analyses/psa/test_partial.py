"""The adjusted EVPPI against exact values, and how it is shown."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_within_error, one_process

import microsim
from microsim.analyses.psa import evppi_words
from microsim.analyses.research.regression import ModelRegression
from microsim.runs.totals import draw_parameters

QUICK = {"patients": 4, "engine": "vector", "jobs": 1}


def normal(value, se):
    return {"value": value, "distribution": "normal", "se": se}


def normal_loss(mean, sd):
    return sd * stats.norm.pdf(mean / sd) - abs(mean) * stats.norm.sf(abs(mean) / sd)


def estimated(model, results, groups, thresholds=(1.0,), draws=500, seed=1, error="plain_error"):
    """`results` gives each strategy's effect from the parameters. The costs are 0, 1, 1, ..."""
    values = draw_parameters(model, draws, seed)
    effects = np.column_stack([np.zeros(draws), *results(**values)])
    costs = np.ones_like(effects) * (np.arange(effects.shape[1]) > 0)
    regression = ModelRegression(model, values, effects, costs, groups, seed)
    found = [regression.evppi(names, np.array(thresholds)) for names in groups]
    return np.array([e.value for e in found]), np.array([getattr(e, error) for e in found])


def uncertain(joint=None, **parameters):
    return one_process({"a": {}}, parameters=parameters, joint=joint or {})


def decision(**keys):
    """Incremental net benefit is 1000 q - c + noise, which is N(200, 500^2) without the noise."""
    return one_process(
        {"a": {"on_entry": {"qalys": "new * q", "costs": {"all": "new * (c + e)"}}}},
        parameters={"new": 0, "q": normal(1, 0.4), "c": normal(800, 300), "idle": normal(0, 1)},
        population={"e": {"distribution": "normal", "mean": 0, "sd": 200}},
        **{"strategies": {"old": {}, "new": {"set": {"new": 1}}}, "threshold": 1000} | keys,
    )


@pytest.fixture(scope="module")
def result():
    return microsim.psa(decision(), 400, evppi=[["q", "c"]], **QUICK)


def test_the_whole_curve_matches_the_normal_linear_case(result):
    table = result.evppi.query("threshold >= 500")
    k = table["threshold"].to_numpy()
    from_q, from_c = (table["parameter"].str.contains(name).to_numpy() for name in "qc")
    exact = normal_loss(k - 800, np.hypot(0.4 * k * from_q, 300 * from_c) + 1e-9)
    assert (abs(table["evppi_adjusted"] - exact) <= 4 * table["evppi_adjusted_se"] + 0.01).all()
    assert table["evppi_adjusted_se"].max() < 5


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_a_small_effect_beside_a_large_one_has_a_small_and_honest_error(sampling):
    model, seeds = uncertain(small=normal(0, 0.1), large=normal(0, 1)).with_sampling(sampling), 40
    noise = np.random.default_rng(1).normal

    def results(small, large):
        return [1.05 + small + large + noise(0, 0.1, len(small))]

    found = [estimated(model, results, [["small"]], draws=200, seed=s) for s in range(seeds)]
    values, errors = np.reshape(found, (seeds, 2)).T
    error = np.sqrt(np.mean((values - normal_loss(0.05, 0.1)) ** 2))
    assert error < 0.2 * normal_loss(0.05, 0.1)
    assert error / np.sqrt(np.mean(errors**2)) == pytest.approx(1, abs=3 / np.sqrt(2 * seeds))


def test_part_of_a_joint_distribution_tells_of_the_rest():
    pair = {"parameters": ["a", "b"], "covariance": [[1, 0.6], [0.6, 1]]}
    model = uncertain({"pair": pair | {"distribution": "multivariate_normal"}}, a=0, b=0)
    values, errors = estimated(model, lambda a, b: [1.2 + b], [["a"], ["a", "b"]])
    for value, error, sd in zip(values.flat, errors.flat, (0.6, 1), strict=True):
        assert_within_error(value, normal_loss(0.2, sd), error)
        assert error < 0.02 * value


def test_curves_and_products_among_three_strategies_match_quadrature():
    def results(x, a, b):
        return [0.8 + x**2 / 4 + a * b, 1 + np.sin(x) / 2 + x * a]

    def best(x):
        return max(0, x**2 / 4 - 0.2, np.sin(x) / 2) * stats.norm.pdf(x)

    model = uncertain(**{name: normal(0, 1) for name in "xab"})
    values, errors = estimated(model, results, [["x"], ["a"], ["a", "b"]], draws=1000)
    knowing_x = integrate.quad(best, -8, 8, limit=200)[0] - 0.05
    knowing_both = integrate.quad(lambda a: 2 * normal_loss(0.05, a) * stats.norm.pdf(a), 0, 8)[0]
    for value, error, exact in zip(
        values.flat, errors.flat, (knowing_x, 0, knowing_both), strict=True
    ):
        assert value == pytest.approx(exact, abs=4 * error + 1e-9) and error < 0.01


def test_shares_that_add_to_one_or_never_vary_are_valued():
    row = {"distribution": "dirichlet", "parameters": ["a", "b", "never"], "n": 10}
    model = uncertain({"row": row}, a=0.3, b=0.7, never=0)
    groups = [["a", "b", "never"], ["b"], ["never"]]
    values, errors = estimated(model, lambda a, b, never: [0.7 + a], groups)
    exact = stats.beta(3, 7).expect(lambda a: a - 0.3, lb=0.3)
    for value, error in zip(values.flat[:2], errors.flat[:2], strict=True):
        assert_within_error(value, exact, error)
    assert values[2, 0] == 0


def test_results_that_no_parameter_moves_make_information_worthless():
    values, errors = estimated(uncertain(x=normal(0, 1)), lambda x: [1.1 + 0 * x], [["x"]], (0, 2))
    assert not values.any() and not errors.any()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (88.62, 5.1, "89 (5)"),
        (6.912, 2.73, "6.9 (2.7)"),
        (340516.4, 6129.5, "341,000 (6,000)"),
        (0.012, 0.001, "0.01 (0.01)"),
        (0, 0.4, "0.0 (0.4)"),
        (1e-12, 1e-13, "about 0"),
    ],
)
def test_figures_are_rounded_to_suit_their_error(value, error, text):
    assert evppi_words.cell(value, error) == text


def test_a_group_that_was_asked_for_is_printed_with_its_members(result):
    text, rows = " ".join(str(result).split()), result.evppi.query("threshold == 1000")
    for row in rows.itertuples():
        line = f" {row.parameter} {evppi_words.cell(row.evppi_adjusted, row.evppi_cautious_se)}"
        assert (line in text) == (row.parameter != "idle")
    assert "EVPPI" not in str(replace(result, _asked=()))


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"threshold": None}, "where the EVPI is highest"), ({"strategies": {"a": {}}}, "no EVPPI")],
)
def test_asking_is_answered_without_a_threshold_or_a_choice(keys, words):
    assert words in str(microsim.psa(decision(**keys), 40, evppi=[["q"]], **QUICK))


@pytest.mark.parametrize(
    ("values", "comments"),
    [
        ({"q": 20, "c": 10, "q + c": 30}, []),
        ({"q": 20.2, "c": 10, "q + c": 20.1}, []),
        ({"q": 20, "c": 10, "q + c": 15}, ["'q + c' is below that for 'q'."]),
        ({"q": 20, "c": 10, "q + c": 900}, ["'q + c' is above the EVPI."]),
    ],
)
def test_impossible_estimates_are_not_shown_without_comment(result, values, comments):
    altered = replace(result)
    vars(altered)["_evppi"] = result.evppi.assign(
        evppi_adjusted=result.evppi["parameter"].map(values), evppi_cautious_se=5.0
    )
    _, (_, *notes) = evppi_words.table(altered, list(values))
    assert all(comment in note for comment, note in zip(comments, notes, strict=True))


def test_the_plot_shows_the_adjusted_estimate_with_its_error(result):
    ax, curve = result.plot_evpi(), result.evppi.query("parameter == 'q + c'")
    assert any(np.array_equal(line.get_ydata(), curve["evppi_adjusted"]) for line in ax.lines)
    top = max(band.get_paths()[0].vertices[:, 1].max() for band in ax.collections)
    assert top == (result.evppi["evppi_adjusted"] + 2 * result.evppi["evppi_cautious_se"]).max()


@pytest.mark.parametrize(
    ("evppi", "label"), [(["q"], "q"), ("idle", "idle"), (["idle"], "idle"), (["q, c"], "q + c")]
)
def test_a_name_alone_is_a_group_and_is_not_read_letter_by_letter(evppi, label):
    result, listed = (
        microsim.psa(decision(), 40, evppi=groups, **QUICK)
        for groups in (evppi, [label.split(" + ")])
    )
    assert str(result) == str(listed) and label in set(result.evppi["parameter"])


@pytest.mark.slow
def test_the_error_allows_for_a_jump_that_the_draws_may_not_reach():
    model, edge, seeds = uncertain(x=normal(0, 1), y=normal(0, 1)), 2.7 * 2**0.5, 60

    def results(x, y):
        return [1 + x + 0.1 * y + 2 * (x + y > edge)]

    def gain(x):
        return max(x + 2 * stats.norm.sf(edge - x), 0) * stats.norm.pdf(x)

    exact = integrate.quad(gain, -8, 8, points=[0])[0] - 2 * stats.norm.sf(2.7)
    found = [estimated(model, results, [["x"]], seed=seed, error="error") for seed in range(seeds)]
    values, errors = np.reshape(found, (seeds, 2)).T
    assert np.mean(abs(values - exact) <= 2 * errors) >= 0.9
