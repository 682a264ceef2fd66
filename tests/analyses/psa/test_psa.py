import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import (
    SCENARIOS,
    assert_share,
    assert_within_error,
    exponential,
    mortal,
    one_process,
    simulate,
)

import microsim
from microsim.analyses.psa import evppi_words
from microsim.analyses.psa.information import expected_given
from microsim.runs.totals import draw_parameters

DRAWS = 20_000


def normal(value, se):
    return {"value": value, "distribution": "normal", "se": se}


def drawn(parameters, **keys):
    return draw_parameters(one_process({"a": {}}, parameters=parameters, **keys), DRAWS, seed=1)


def linear(noise=0.0):
    """Incremental net benefit is 1000 q - c + noise, which is N(200, 500^2) without the noise."""
    state = {"on_entry": {"qalys": "new * q", "costs": {"all": "new * (c + e) + 0 * idle"}}}
    return one_process(
        {"a": state},
        parameters={"new": 0, "q": normal(1, 0.4), "c": normal(800, 300), "idle": normal(0, 1)},
        population={"e": {"distribution": "normal", "mean": 0, "sd": noise} if noise else 0},
        strategies={"old": {}, "new": {"set": {"new": 1}}},
        threshold=1000,
    )


def test_an_evppi_that_could_not_be_estimated_does_not_pass_for_zero():
    few, enough = (
        microsim.psa(linear(), draws, evppi=[["q", "c"]], patients=2, jobs=1) for draws in (29, 30)
    )
    assert not few.evppi.query("parameter == 'q + c'")["evppi"].any()
    assert few.evppi.query("parameter == 'q + c'").filter(like="adjusted").isna().all(axis=None)
    assert enough.evppi.notna().all(axis=None) and "q + c too few draws" in " ".join(
        str(few).split()
    )
    (caution,) = evppi_words.too_few_draws(few)
    assert "'q + c'" in caution and "at least 30 draws" in caution
    assert enough.evppi.query("parameter == 'q + c'")["evppi"].any()
    assert not evppi_words.too_few_draws(enough)


def test_an_evpi_that_rests_on_a_few_draws_is_called_rough():
    few, many = (microsim.psa(linear(), draws, patients=2, jobs=1) for draws in (15, 200))
    chances = few.acceptability.query("threshold == 1000 and not frontier")["probability"]
    assert f"best in only {round(15 * chances.item())} draws" in few.verdict()
    assert "rough" not in many.verdict()


def normal_loss(mean, sd):
    return sd * stats.norm.pdf(mean / sd) - mean * stats.norm.sf(mean / sd)


@pytest.mark.parametrize(
    ("stated", "reference"),
    [
        ({"value": 0.4, "distribution": "beta", "se": 0.2}, stats.beta(2, 3)),
        ({"value": 6, "distribution": "gamma", "se": 3}, stats.gamma(4, scale=1.5)),
        (normal(-1, 2), stats.norm(-1, 2)),
        ({"value": 1, "distribution": "uniform", "se": 3**-0.5}, stats.uniform(0, 2)),
        ({"value": 1, "distribution": "uniform", "lower": 0, "upper": 2}, stats.uniform(0, 2)),
        (
            {"value": np.exp(0.125), "distribution": "lognormal", "se": stats.lognorm(0.5).std()},
            stats.lognorm(0.5),
        ),
        *(
            (
                dict(zip(("lower", "upper"), d.interval(0.95), strict=True))
                | {"value": v, "distribution": name},
                d,
            )
            for name, v, d in (
                ("beta", 0.05, stats.beta(2, 38)),
                ("gamma", 6, stats.gamma(4, scale=1.5)),
                ("lognormal", 0.7, stats.lognorm(0.3, scale=0.7)),
                ("normal", 3, stats.norm(3, 2)),
            )
        ),
    ],
)
def test_distributions(stated, reference):
    assert stats.kstest(drawn({"x": stated})["x"], reference.cdf).pvalue > 1e-3


def test_joint_distributions():
    joint = {
        "fit": {
            "distribution": "multivariate_normal",
            "parameters": ["a", "b"],
            "covariance": [[4, -1.2], [-1.2, 1]],
        },
        "row": {"distribution": "dirichlet", "parameters": ["s", "q", "r"], "n": 10},
    }
    x = drawn({"a": 1, "b": 2, "s": 0.3, "q": 0.7, "r": 0}, joint=joint)
    assert stats.kstest(x["a"] + x["b"], stats.norm(3, np.sqrt(2.6)).cdf).pvalue > 1e-3
    assert stats.kstest(x["b"], stats.norm(2, 1).cdf).pvalue > 1e-3
    assert stats.kstest(x["s"], stats.beta(3, 7).cdf).pvalue > 1e-3
    np.testing.assert_allclose(x["s"] + x["q"], 1)
    assert not x["r"].any()


def test_another_parameter_changes_no_draw():
    alone, together = drawn({"x": normal(0, 1)}), drawn({"a": normal(0, 1), "x": normal(0, 1)})
    assert np.array_equal(alone["x"], together["x"])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"parameters": {"x": {"value": 0.9, "distribution": "beta", "se": 0.5}}},
            "beta distribution of 'x' cannot have an se of 0.5",
        ),
        (
            {"parameters": {"x": {"value": -1, "distribution": "gamma", "se": 1}}},
            "'x' needs values above 0",
        ),
        ({"parameters": {"x": {"value": 1, "distribution": "normal"}}}, "'x' needs `se`"),
        ({"parameters": {"x": {"value": 1, "se": 1}}}, "'x' is not named"),
        (
            {"parameters": {"x": {"value": 1, "distribution": "normal", "lower": 2, "upper": 3}}},
            "lower <= 1 <= upper",
        ),
        (
            {
                "parameters": {"a": 0, "b": 0},
                "joint": {
                    "fit": {
                        "distribution": "multivariate_normal",
                        "parameters": ["a", "b"],
                        "covariance": [[1, 2], [2, 1]],
                    }
                },
            },
            "covariance of 'fit' is not positive definite",
        ),
    ],
)
def test_impossible_distributions_are_refused_by_name(keys, words):
    with pytest.raises(microsim.InputError, match=words):
        one_process({"a": {}}, **keys)


@pytest.mark.parametrize("rate", ["r", "r * male"])
def test_a_draw_that_breaks_the_model_is_reported_with_its_values(rate):
    model = mortal(exponential(rate), parameters={"r": normal(0.2, 0.1)}, population={"male": 1})
    values = draw_parameters(model, 200, seed=1)["r"]
    first = int(np.argmax(values < 0))
    with pytest.raises(microsim.InputError, match=f"in draw {first}, where r = {values[first]:g}"):
        microsim.psa(model, 200, patients=5, jobs=1, engine="vector")


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled"])
def test_a_fault_met_during_a_history_names_its_own_draw(engine):
    keys = {"parameters": {"t": normal(2, 0.7)}, "trackers": {"x": 1, "y": 0}}
    transition = {"on_transition": {"set": {"y": "log(3 * x - t)"}}}
    model = mortal({"family": "fixed", "time": 1}, transition=transition, **keys)
    values = draw_parameters(model, 100, seed=1)["t"]
    first = int(np.argmax(values > 3))
    assert first > 0
    with pytest.raises(microsim.InputError, match=f"in draw {first}, where t = {values[first]:g}"):
        microsim.psa(model, first + 1, patients=2, jobs=1, engine=engine)


def test_draws_out_of_the_usual_range_are_warned_of():
    model = mortal(exponential(1), {"utility": "u"}, parameters={"u": normal(0.95, 0.1)})
    assert not model.warnings
    assert "above 1" in str(microsim.psa(model, 50, patients=2, jobs=1).warnings)


def test_value_of_information_matches_the_normal_linear_case():
    result = microsim.psa(linear(), DRAWS, patients=2, engine="vector", jobs=1, evppi=[["q", "c"]])
    evpi = result.evpi.set_index("threshold").loc[1000]
    assert_within_error(evpi["evpi"], normal_loss(200, 500), evpi["evpi_se"])
    evppi = result.evppi.query("threshold == 1000").set_index("parameter")["evppi"]
    for name, sd in (("q", 400), ("c", 300), ("q + c", 500)):
        assert_within_error(evppi[name], normal_loss(200, sd), evpi["evpi_se"])
    assert evppi["idle"] == 0
    curves = result.acceptability.query("strategy == 'new'").set_index("threshold")
    assert_share(curves.loc[1000, "probability"], stats.norm.cdf(200 / 500), DRAWS)
    assert curves.loc[[750, 850], "frontier"].tolist() == [False, True]
    np.testing.assert_allclose(result.acceptability.groupby("threshold")["probability"].sum(), 1)


def test_regression_follows_a_curve():
    rng = np.random.default_rng(1)
    x = rng.uniform(-3, 3, (5000, 1))
    fitted = expected_given(x, np.sin(2 * x) + rng.normal(0, 1, x.shape))
    assert np.std(fitted - np.sin(2 * x)) < 0.15


def test_noise_is_told_apart_from_parameter_uncertainty():
    result = microsim.psa(linear(noise=2000), 8000, patients=16, engine="vector", jobs=1)
    row = result.precision.set_index("measure").loc["nmb"]
    assert row["noise_sd"] == pytest.approx(500, rel=4 / np.sqrt(2 * 8000 * 15))
    assert_within_error(row["parameter_sd"] ** 2, 500**2, 2 * 500**2 * np.sqrt(2 / 8000))
    assert row["patients_advised"] == pytest.approx(2000**2 / (0.05 * 500**2), rel=0.13)
    evpi = result.evpi.set_index("threshold").loc[1000]
    assert_within_error(evpi["evpi"], normal_loss(200, 500 * np.sqrt(2)), evpi["evpi_se"])
    assert_within_error(evpi["evpi_without_noise"], normal_loss(200, 500), evpi["evpi_se"])


@pytest.mark.parametrize(("sampling", "each"), [("random", 1), ("sobol", 2)])
def test_a_draw_is_the_model_run_at_those_values(sampling, each):
    hcc = microsim.load(SCENARIOS / "hcc_treatment.yaml").with_sampling(sampling)
    engines = "simpy", "vector", "compiled"
    by_engine = [microsim.psa(hcc, 3, patients=40, engine=e, jobs=1) for e in engines]
    for other in by_engine[1:]:
        pd.testing.assert_frame_equal(by_engine[0].draws, other.draws, rtol=1e-9)
    values = by_engine[0].parameter_draws.set_index("draw").loc[2].to_dict()
    run = simulate(hcc, 40 // each, replications=3 * each, set=values)
    third = (
        run.replications.query("replication >= 2 * @each").groupby("strategy", sort=False).mean()
    )
    totals = ["life_years", "qalys", "cost"]
    np.testing.assert_allclose(by_engine[0].draws.query("draw == 2")[totals], third[totals])

    hepatitis = microsim.load(SCENARIOS / "hepatitis_c_elderly.yaml").with_parameters(
        {"frailty": 2}
    )
    exact = microsim.psa(hepatitis, 3, engine="cohort", jobs=1)
    values = exact.parameter_draws.set_index("draw").loc[2].to_dict()
    alone = microsim.run(hepatitis, engine="cohort", set=values).summary
    np.testing.assert_allclose(exact.draws.query("draw == 2")[totals], alone[totals])


def test_a_fit_files_coefficients_are_drawn():
    result = microsim.psa(
        SCENARIOS / "colon_adjuvant.yaml", 40, patients=4000, engine="vector", jobs=1
    )
    assert any(": " in name for name in result.parameter_draws)
    assert result.precision["noise_share"].max() < 0.5


def test_the_command_writes_the_same_for_any_jobs(cli, tmp_path, undrawn):
    files = []
    for jobs in (1, 2):
        out, report = tmp_path / str(jobs), "--report" if jobs == 1 else "--no-report"
        options = ("--draws", 150, "--jobs", jobs, report, "--out", out)
        options += ("--xlsx",) if jobs == 2 else ()
        assert cli("psa", SCENARIOS / "illness_death.yaml", *options).status == 0
        files.append({path.name: path.read_bytes() for path in out.glob("*.csv")})
    assert files[0] == files[1]
    draws = pd.read_csv(out / "draws.csv")
    assert list(draws)[:4] == ["draw", "strategy", "cost", "qalys"]
    assert {"threshold", "evpi"} <= set(pd.read_csv(out / "evpi.csv"))
    pd.testing.assert_frame_equal(pd.read_excel(out / "results.xlsx", "draws"), draws)
    html = (tmp_path / "1" / "report.html").read_text("utf-8")
    assert (
        html.index(">Answer</h2>")
        < html.index(">Uncertainty</h2>")
        < html.index(">Validation</h2>")
    )


def test_text_stays_text_in_the_workbook(tmp_path):
    simulate(one_process({"a": {}}, strategies={"=1+1": {}}), 2).save(
        tmp_path, report=False, xlsx=True
    )
    cell = openpyxl.load_workbook(tmp_path / "results.xlsx")["summary"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_a_dirichlet_draws_what_its_shares_leave_and_keeps_what_is_set():
    joint = {"row": {"distribution": "dirichlet", "parameters": ["a", "b"], "n": 20}}
    model = one_process({"s": {}}, parameters={"a": 0.1, "b": 0.25}, joint=joint)
    x = draw_parameters(model, DRAWS, seed=1)
    assert stats.kstest(x["b"], stats.beta(5, 15).cdf).pvalue > 1e-3
    assert stats.kstest(x["a"] + x["b"], stats.beta(7, 13).cdf).pvalue > 1e-3
    given_a = draw_parameters(model.with_parameters({"a": 0.1}), DRAWS, seed=1)
    assert stats.kstest(given_a["b"] / 0.9, stats.beta(5, 13).cdf).pvalue > 1e-3


def test_a_derived_parameter_follows_the_draws_of_its_parts():
    parameters = {"price": normal(10, 1), "doses": 2, "course": "price * doses"}
    model = one_process(
        {"a": {"on_entry": {"costs": {"drug": "course"}}}},
        parameters=parameters,
        strategies={"long": {"set": {"doses": 6}}},
    )
    result = microsim.psa(model, 5, patients=2, jobs=1)
    np.testing.assert_allclose(result.draws["cost"], 6 * result.parameter_draws["price"])


@pytest.mark.parametrize(
    ("price", "setting", "lost"), [(normal(10, 1), {}, "price"), (10, {"doses": 6}, "doses")]
)
def test_a_distribution_that_would_cut_a_parameter_off_is_refused(price, setting, lost):
    parameters = {"price": price, "doses": 2, "net": "price * doses", "course": normal("net", 3)}
    with pytest.raises(microsim.InputError, match=f"draws would not follow {lost} "):
        one_process({"a": {}}, parameters=parameters, strategies={"s": {"set": setting}})


def test_an_input_set_applied_later_undoes_a_setting():
    model = one_process({"a": {}}, parameters={"x": 1}, input_sets={"s": {"x": normal(5, 1)}})
    model = model.with_parameters({"x": 2}).with_inputs("s")
    assert model.overrides == {}
    assert list(draw_parameters(model, 2, seed=1)) == ["x"]


def test_regression_seldom_finds_a_pattern_in_noise():
    rng = np.random.default_rng(1)
    fitted = expected_given(rng.normal(size=(200, 1)), rng.normal(size=(200, 500)))
    assert np.mean(np.ptp(fitted, axis=0) > 1e-9) < 0.06


def test_draws_that_make_no_sense_get_warnings():
    state = {"utility": "u", "costs": {"care": "c"}}
    model = one_process({"a": state}, parameters={"u": normal(0.95, 0.1), "c": normal(1, 2)})
    x = draw_parameters(model, 50, seed=1)
    assert {w.cause for w in microsim.psa(model, 50, seed=1, patients=2, jobs=1).warnings} == {
        f"the utility is above 1 in {np.sum(x['u'] > 1)} of 50 draws",
        f"the cost is negative in {np.sum(x['c'] < 0)} of 50 draws",
    }


@pytest.mark.parametrize(("threshold", "end"), [(1000, 2500), (200, 1600), (20, 50)])
def test_the_acceptability_plot_passes_an_icer_within_reason(threshold, end):
    psa = microsim.psa(linear(), 400, threshold=threshold, patients=2, jobs=1)
    ax = psa.plot_acceptability(Figure().subplots())
    assert ax.get_xlim()[1] == pytest.approx(end, rel=0.1)
    assert psa.acceptability["threshold"].max() == 2.5 * threshold
    x, y = ax.lines[2].get_data()
    assert_share(y[-1], stats.norm.cdf((x[-1] - 800) / np.hypot(0.4 * x[-1], 300)), 400)
