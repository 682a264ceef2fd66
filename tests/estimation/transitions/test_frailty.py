"""A shared frailty, against the marginal likelihood written out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from recurrent_trials import trial
from scipy import integrate, optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from support import assert_within_error, simulate

import microsim
from microsim import InputError
from microsim.estimation.gamma_frailty import GammaFrailty

FAMILIES = ["free:free=weibull_ph", "free:dead=exponential"]
JOINT = ["free:free", "free:dead=power"]
STAYS = trial(300, 1)


def fit(stays=STAYS, **options):
    usual = {"covariates": "x", "count": "earlier=free:3", "families": FAMILIES}
    return microsim.fit_transitions(stays, time_unit="years", **usual | options)


def by_patient(stays, values, power, forward=False):
    """Each patient's log-likelihood. The frailty is integrated out on a fine grid of its log."""
    shape, rate, x, earlier, variance, death, x_death, earlier_death = values
    count = stays.groupby("patient").cumcount().clip(upper=3)
    start, stop = (
        (stays["start"], stays["stop"]) if forward else (0, stays["stop"] - stays["start"])
    )
    recurring = rate * np.exp(x * stays["x"] + earlier * count)
    dying = death * np.exp(x_death * stays["x"] + earlier_death * count)
    recurs, dies = stays["to"] == "free", stays["to"] == "dead"
    terms = [
        recurs * np.log(recurring * shape * stop ** (shape - 1)) + dies * np.log(dying),
        recurs + power * dies,
        recurring * (stop**shape - start**shape),
        dying * (stop - start),
    ]
    logs, events, first, second = (np.bincount(stays["patient"], t)[:, None] for t in terms)
    u = np.linspace(-25, 4, 500)
    prior = stats.gamma.logpdf(np.exp(u), 1 / variance, scale=variance) + u
    whole = logs + events * u - first * np.exp(u) - second * np.exp(power * u) + prior
    return special.logsumexp(whole, axis=1) + np.log(u[1] - u[0])


@pytest.mark.parametrize(
    ("frailty", "power", "clock"),
    [
        (["free:free"], 0, "reset"),
        (["free:free", "free:dead"], 1, "forward"),
        (JOINT, None, "reset"),
    ],
)
@pytest.mark.slow
def test_estimates_and_errors_are_those_of_the_marginal_likelihood(frailty, power, clock):
    result = fit(frailty=frailty, clock=clock)
    table = result.estimates

    def log_likelihood(v):
        return by_patient(STAYS, v[:8], v[8] if power is None else power, clock == "forward").sum()

    units = table["se"].to_numpy()
    start = table["estimate"].to_numpy() / units + 0.5
    best = units * optimize.minimize(lambda z: -log_likelihood(z * units), start, jac="3-point").x
    assert list(table["parameter"][:5]) == ["shape", "rate", "x", "earlier", "frailty variance"]
    assert_allclose(table["estimate"], best, atol=2e-5)
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(best, log_likelihood))))
    assert_allclose(table["se"], errors, rtol=2e-3)
    plain = fit(clock=clock).fits["log_likelihood"].sum()
    assert result.frailty.likelihood_ratio == pytest.approx(2 * (log_likelihood(best) - plain))
    ratio, powers = result.frailty.likelihood_ratio, len(best) - 8
    tails = stats.chi2.sf(ratio, powers + 1) + (stats.chi2.sf(ratio, powers) if powers else 0)
    assert result.frailty.p_value == pytest.approx(tails / 2, rel=1e-6, abs=0)
    joint = result.fits["log_likelihood"].iloc[: len(frailty)].mean()
    others = result.fits["log_likelihood"].iloc[len(frailty) :].sum()
    assert joint + others == pytest.approx(log_likelihood(best), abs=1e-4)


@pytest.mark.parametrize("variance", [0.002, 0.3, 2, 12])
@pytest.mark.parametrize("power", [-2, -0.3, 0.4, 4])
def test_the_integral_holds_for_extreme_patients(variance, power):
    events = np.array([[0, 0, 1, 40, 0, 3], [0, 1, 0, 1, 0, 1]], float)
    exposures = np.array([[0, 0.01, 3, 2, 60, 1e-3], [1e-4, 0.01, 2, 0.5, 9, 1e-3]])
    found = GammaFrailty(events, exposures, np.array([power]), np.log(variance)).log_likelihood
    for own, (d, e), (h, g) in zip(found, events.T, exposures.T, strict=True):

        def share(u, own=own, d=d, e=e, h=h, g=g):
            prior = (u - np.exp(u) - np.log(variance)) / variance - special.gammaln(1 / variance)
            return np.exp(prior + (d + power * e) * u - h * np.exp(u) - g * np.exp(power * u) - own)

        cuts = [-300, -60, -15, -5, -1, 0, 1, 3, 9]
        assert integrate.quad(share, -340, 12, points=cuts, limit=300)[0] == pytest.approx(
            1, abs=5e-5
        )


def test_weighted_errors_are_the_sandwich_of_the_patients_scores():
    weights = np.random.default_rng(2).uniform(0.5, 3, 300)
    result = fit(STAYS.assign(w=weights[STAYS["patient"]]), frailty=JOINT, weights="w")
    best = result.estimates["estimate"].to_numpy()
    scores = approx_fprime(best, lambda v: weights * by_patient(STAYS, v[:8], v[8]), centered=True)
    bread = np.linalg.inv(approx_hess(best, lambda v: weights @ by_patient(STAYS, v[:8], v[8])))
    errors = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    assert_allclose(bread @ scores.sum(axis=0) / errors, 0, atol=1e-3)
    assert_allclose(result.estimates["se"], errors, rtol=2e-3)
    assert np.isnan(result.frailty.p_value)


def test_families_are_chosen_under_the_frailty_and_in_any_unit():
    """Without it, the mixture of Weibull curves looks log-logistic."""
    stays, families = trial(600, 3, variance=1.5, power=0, earlier=0), ["weibull", "loglogistic"]
    options = {"families": [*families, "free:dead=exponential"], "count": ()}
    assert fit(stays, **options).routes[0].family == "loglogistic"
    years = fit(stays, frailty="free:free", **options)
    assert years.routes[0].family == "weibull"
    days = stays.assign(start=stays["start"] * 365.25, stop=stays["stop"] * 365.25)
    days = microsim.fit_transitions(
        days, time_unit="days", covariates="x", frailty="free:free", **options
    )
    assert days.frailty.variance == pytest.approx(years.frailty.variance, rel=1e-5)


@pytest.mark.slow
def test_the_scenario_gives_back_the_recurrences_and_draws_the_joint_covariance(tmp_path):
    result = fit(stays := trial(3000, 4), frailty=JOINT)
    result.save(tmp_path, report=False)
    model = microsim.load(tmp_path / "scenario.yaml")
    assert model.warnings == ()
    rows = simulate(model, 2000, replications=10).validation
    assert set(rows["endpoint"]) == {"survival", "mean_count"}
    assert_within_error(
        rows["predicted"], rows["observed"], rows.eval("observed_upper - observed_lower") / 4, z=2
    )
    draws = microsim.psa(model, 3000, patients=1, engine="vector", jobs=1).parameter_draws
    order = ["shape", "free_to_free.*rate", "free_to_free.*x$", "free_to_free.*earlier", "variance"]
    order += ["dead.*rate", "dead.*x$", "dead.*earlier", "power"]
    drawn = np.column_stack([draws.filter(regex=pattern) for pattern in order])
    information = -approx_hess(
        result.estimates["estimate"], lambda v: by_patient(stays, v[:8], v[8]).sum()
    )
    covariance = np.linalg.inv(information)
    expected = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    assert np.abs(expected - np.eye(9))[4].max() > 0.5
    assert_within_error(np.corrcoef(drawn.T), expected, (1 - expected**2) / np.sqrt(3000) + 1e-3)
    held = microsim.psa(model, 5, patients=1, jobs=1, set={"frailty_variance": 0}).parameter_draws
    assert "frailty_variance" not in held and "frailty_power" in held


def test_a_fit_that_is_used_without_its_frailty_is_doubted(tmp_path):
    fit(frailty="free:free").save(tmp_path, report=False)
    text = (tmp_path / "scenario.yaml").read_text()
    (tmp_path / "scenario.yaml").write_text(text.replace("hazard_ratio: frailty", ""))
    codes = [warning.code for warning in microsim.load(tmp_path / "scenario.yaml").warnings]
    assert "frailty-left-out" in codes


def test_patients_who_are_more_alike_than_chance_have_no_frailty(tmp_path):
    stays = trial(300, 5, variance=0, earlier=0)
    options = {"families": "exponential", "count": ()}  # Weibull gaps of shape 1.3 are regular.
    result = fit(stays, frailty="free:free", **options)
    assert (result.frailty.variance, result.frailty.p_value) == (0, 1)
    assert "highest with no frailty" in str(result.warnings)
    rows = result.estimates.set_index("parameter")["estimate"]
    assert rows["frailty variance"] == 0
    assert_allclose(rows.drop("frailty variance"), fit(stays, **options).estimates["estimate"])
    result.save(tmp_path)
    assert "frailty" not in microsim.load(tmp_path / "scenario.yaml").scenario.population


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"frailty": "free:fre"}, "no transition 'free:fre'.*free:free"),
        ({"frailty": "free:dead=power"}, "nothing sets the frailty's scale"),
        ({"frailty": "free:free=2"}, "Write free:free or free:free=power"),
        ({"frailty": ["free:free", "free:free"]}, "given twice"),
        ({"frailty": "free:free", "method": "rate"}, "Leave out .*--frailty"),
        ({"frailty": "free:free", "clock": "forward", "stays": STAYS[1:]}, "enter late"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        fit(**options)
