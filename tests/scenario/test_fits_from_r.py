"""Fits that R or Stata made, against their own predictions."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats
from support import REFERENCE, assert_same_tables, mortal, on_each_engine, one_process

import microsim
from microsim.model.ir.scopes import At
from microsim.model.ir.timings.curve import Curve
from microsim.model.ir.traversal import walk
from microsim.runs.totals import draw_parameters

R = REFERENCE / "flexsurv_objects"
PATIENT = {"arm": "tamoxifen", "age": 55}
TERMS = {"armtamoxifen": 1, "age": 55}
TIMES = np.array([1.0, 5, 20])


def with_fit(file, covariates=PATIENT, **keys):
    hazard = {"fit": str(R / file), "time_unit": "years", "covariates": covariates}
    return mortal(hazard | keys)


def survival(model, times=TIMES):
    (curve,) = walk(model.common, Curve)
    return curve.family(At({}, 0.0)).survival(np.asarray(times, float))


def cases(file, *keys):
    return [
        pytest.param(*k, rows, id="-".join(k)) for k, rows in pd.read_csv(R / file).groupby([*keys])
    ]


@pytest.mark.parametrize(("fit", "arm", "rows"), cases("survival.csv", "fit", "arm"))
def test_a_saved_fit_gives_flexsurvs_survival(fit, arm, rows):
    model = with_fit(f"{fit}.rds", PATIENT | {"arm": arm})
    assert survival(model, rows["time"]) == pytest.approx(rows["survival"], abs=1e-8)
    assert not model.warnings


@pytest.mark.parametrize(("fit", "rows"), cases("more_survival.csv", "fit"))
def test_each_fit_of_a_list_gives_flexsurvs_survival(fit, rows):
    covariates = {
        "plain": {},
        "factors": PATIENT | {"grade": "middle", "many": 1},
        "logged": {"arm": "tamoxifen", "log(age)": "log(55)"},
    }
    model = with_fit("more_fits.rds", covariates.get(fit, PATIENT), sheet=fit)
    assert survival(model) == pytest.approx(rows["survival"], abs=1e-8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "holds 14 models.*Choose one with `sheet`"),
        ({"sheet": "lnrom"}, "Did you mean 'lnorm'"),
        ({"sheet": "ordered"}, "'grade' is ordered"),
        ({"sheet": "genf"}, "gengamma.orig is not read"),
        ({"sheet": "identity"}, "spline of log time"),
        ({"sheet": "survreg"}, "no flexsurv model is named"),
        ({"sheet": "exp", "time_unit": None}, "time_unit"),
    ],
)
def test_what_cannot_be_read_is_refused(keys, message):
    with pytest.raises(microsim.InputError, match=message):
        with_fit("more_fits.rds", **keys)


def test_a_list_holds_the_same_fit_as_a_file_of_its_own():
    listed = with_fit("list_of_fits.rds", sheet="gompertz")
    assert survival(listed) == pytest.approx(survival(with_fit("gompertz.rds")), abs=1e-12)


@pytest.mark.parametrize(
    "given",
    [
        {"file": "weibull.rds"},
        {"file": "weibull_covariance.csv", "family": "weibull", "covariates": TERMS},
        {"file": "weibull_cholesky.csv", "family": "weibull", "covariates": TERMS},
        {"file": "more_survreg_weibull.csv", "family": "weibull", "covariates": TERMS},
    ],
    ids=lambda given: given["file"],
)
def test_the_draws_have_the_fits_covariance(given):
    stated = pd.read_csv(R / "weibull_covariance.csv", index_col=0)
    model, covariance = with_fit(**given), stated.iloc[:, 1:].to_numpy()
    in_doubt = given["file"].startswith("weibull_")
    assert [warning.code for warning in model.warnings] == ["coefficients-in-doubt"] * in_doubt
    assert survival(model) == pytest.approx(survival(with_fit("weibull.rds")), abs=1e-8)
    draws = np.array(list(draw_parameters(model, 2**14, seed=1).values()))
    scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    assert np.cov(draws) / scale == pytest.approx(covariance / scale, abs=4 * np.sqrt(2 / 2**14))
    assert draws.mean(axis=1) == pytest.approx(stated["estimate"], abs=0.01)


@pytest.mark.parametrize(("family", "rows"), cases("more_survreg_survival.csv", "fit"))
def test_survregs_table_gives_survregs_survival(family, rows):
    model = with_fit(f"more_survreg_{family}.csv", TERMS, family=family)
    assert survival(model) == pytest.approx(rows["survival"], abs=1e-8)


def table(tmp_path, text, name="fit.csv"):
    (path := tmp_path / name).write_text(text.replace(" ", "\n"))
    return path


def stata_gengamma(t, mu, sigma, kappa):
    shape, z = kappa**-2, np.sign(kappa) * (np.log(t) - mu) / sigma
    return stats.gamma.sf(shape * np.exp(abs(kappa) * z), shape)


@pytest.mark.parametrize(
    ("family", "convention", "extra", "formula"),
    [  # The survivor functions of Stata's manual for streg, with xb = 0.6.
        ("exponential", "streg_ph", "", lambda t: np.exp(-np.exp(0.6) * t)),
        ("exponential", "streg_aft", "", lambda t: np.exp(-np.exp(-0.6) * t)),
        ("weibull", "streg_ph", "/ln_p,-0.3", lambda t: np.exp(-np.exp(0.6) * t ** np.exp(-0.3))),
        (
            "weibull",
            "streg_aft",
            "ln_p:_cons,-0.3 p,0.74 1/p,1.35",
            lambda t: np.exp(-np.exp(-np.exp(-0.3) * 0.6) * t ** np.exp(-0.3)),
        ),
        (
            "gompertz",
            None,
            "/gamma,-0.3",
            lambda t: np.exp(-np.exp(0.6) / -0.3 * np.expm1(-0.3 * t)),
        ),
        (
            "lognormal",
            None,
            "/lnsigma,-0.3 sigma,0.74",
            lambda t: stats.norm.sf((np.log(t) - 0.6) / np.exp(-0.3)),
        ),
        (
            "loglogistic",
            None,
            "/lngamma,-0.3 gamma,0.74",
            lambda t: 1 / (1 + (np.exp(-0.6) * t) ** np.exp(0.3)),
        ),
        (
            "gengamma",
            None,
            "/lnsigma,-0.3 /kappa,0.8",
            lambda t: stata_gengamma(t, 0.6, np.exp(-0.3), 0.8),
        ),
    ],
)
def test_stregs_table_gives_stregs_survival(tmp_path, family, convention, extra, formula):
    file = table(tmp_path, f"term,coef 0b.arm,0 1.arm,-0.4 _cons,1 {extra}")
    model = with_fit(file, {"1.arm": 1}, family=family, convention=convention)
    assert survival(model) == pytest.approx(formula(TIMES), abs=1e-10)


def test_a_convention_in_doubt_is_asked_for(tmp_path):
    with pytest.raises(microsim.InputError, match="two metrics"):
        with_fit(table(tmp_path, "term,coef _cons,1 /ln_p,0.2"), {}, family="weibull")
    file = table(tmp_path, "term,estimate shape,1.2 scale,6")
    assert [w.code for w in with_fit(file, {}, family="weibull").warnings] == [
        "coefficients-in-doubt",
        "fit-without-covariance",
    ]
    natural = with_fit(file, {}, family="weibull", convention="flexsurv_natural")
    assert survival(natural) == pytest.approx(np.exp(-((TIMES / 6) ** 1.2)))


def test_flexsurvs_printed_table_is_known_by_its_lopsided_limits(tmp_path):
    file = table(tmp_path, ",est,L95%,U95%,se shape,1.2,1,1.44,0.11 scale,6,3,12,2.1")
    found = survival(with_fit(file, {}, family="weibull"))
    assert found == pytest.approx(np.exp(-((TIMES / 6) ** 1.2)))


def test_half_a_matrix_must_say_what_it_is(tmp_path):
    text = "term,estimate,shape,scale shape,0.2,0.04, scale,1.8,0.01,0.09"
    with pytest.raises(microsim.InputError, match="half of a covariance matrix, or a Cholesky"):
        with_fit(table(tmp_path, text), {}, family="weibull")
    for name, variance in (("covariance.csv", 0.04), ("cholesky.csv", 0.0016)):
        model = with_fit(table(tmp_path, text, name), {}, family="weibull")
        first, _ = draw_parameters(model, 4096, seed=1).values()
        assert np.var(first) == pytest.approx(variance, rel=0.09)


def test_only_a_whole_word_says_that_a_matrix_is_a_covariance(tmp_path):
    text = "term,estimate,shape,scale shape,0.2,0.04,0 scale,1.8,0.01,0.09"
    model = with_fit(table(tmp_path, text, "recovery.csv"), {}, family="weibull")
    assert np.std(next(iter(draw_parameters(model, 4096, 1).values()))) == pytest.approx(
        0.04, rel=0.05
    )
    with pytest.raises(microsim.InputError, match="has a Cholesky factor's zeros"):
        with_fit(table(tmp_path, text, "vcov.csv"), {}, family="weibull")


def test_a_gammas_scale_is_not_taken_for_its_rate(tmp_path):
    with pytest.raises(microsim.InputError, match="not those of a gamma model"):
        with_fit(table(tmp_path, "term,estimate shape,2 scale,4"), {}, family="gamma")


def test_fits_whose_names_differ_only_in_signs_are_drawn_apart(tmp_path):
    book = openpyxl.Workbook()
    for title, log_rate in (("HER2+", -1), ("HER2-", -3)):
        sheet = book.create_sheet(title)
        sheet.append(["term", "estimate", "rate"])
        sheet.append(["rate", log_rate, 0.01])
    book.save(file := tmp_path / "covariance.xlsx")
    fit = {"fit": file, "range": "A1:C2", "family": "exponential", "time_unit": "years"}
    ways = [{"to": "dead", "hazard": fit | {"sheet": own}} for own in ("HER2+", "HER2-")]
    model = one_process({"alive": {"transitions": ways}, "dead": {"death": True}})
    means = [draws.mean() for draws in draw_parameters(model, 400, 1).values()]
    assert means == pytest.approx([-1, -3], abs=0.02)


def test_check_prints_what_a_fit_implies():
    at_5 = survival(with_fit("weibull.rds"))[1]
    assert f"{at_5:.1%}" in str(microsim.check(with_fit("weibull.rds")))
    in_days = str(microsim.check(with_fit("weibull.rds", time_unit="days")))
    assert "survival 0.0%, 0.0%, 0.0%" in in_days


def test_a_saved_fit_runs_alike_on_every_engine():
    assert_same_tables(on_each_engine(with_fit("spline_odds.rds"), 200), ["summary"], 1e-6)


def test_an_uncentred_age_moves_with_the_curve_in_a_one_way_analysis():
    model = with_fit("weibull.rds")
    (group,), base = model.uncertainty, survival(model)[1]
    for index, name in enumerate(group.names):
        ends = group.moved(index, np.array([0.025, 0.975]))
        moved = np.flatnonzero(ends[:, 0] != group.values)
        assert len(moved) == (1 if "arm" in name else 3)
        found = survival(model.at(dict(zip(group.names, ends[:, 1], strict=True))))[1]
        assert abs(found - base) < 0.15


def test_a_spline_with_an_effect_on_its_slope_can_be_drawn():
    model = with_fit("more_fits.rds", sheet="spline_hazard")
    assert microsim.psa(model, 10, patients=20, jobs=1, engine="vector").plan.draws == 10
