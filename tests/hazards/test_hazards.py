import numpy as np
import pytest
from scipy import integrate, stats

from microsim import hazards as h
from microsim.hazards.piecewise import Mortality

TIMES = np.array([0.01, 0.3, 1.0, 2.5, 6.0])


def prentice(mu, sigma, q):
    return stats.gengamma(1 / q**2, q / sigma, scale=np.exp(mu) * (q**2) ** (sigma / q))


AGAINST_SCIPY = [
    (h.Exponential(0.4), stats.expon(scale=2.5)),
    (h.Weibull(1.7, 3.0), stats.weibull_min(1.7, scale=3)),
    (h.WeibullPH(0.6, 0.5), stats.weibull_min(0.6, scale=0.5 ** (-1 / 0.6))),
    (h.Gompertz(0.3, 0.06), stats.gompertz(0.2, scale=1 / 0.3)),
    (h.Gompertz(0.0, 0.4), stats.expon(scale=2.5)),
    (h.LogNormal(0.8, 0.9), stats.lognorm(0.9, scale=np.exp(0.8))),
    (h.LogLogistic(2.2, 1.5), stats.fisk(2.2, scale=1.5)),
    (h.Gamma(2.5, 0.8), stats.gamma(2.5, scale=1.25)),
    (h.GeneralisedGamma(0.7, 0.8, 0.6), prentice(0.7, 0.8, 0.6)),
    (h.GeneralisedGamma(0.7, 0.8, -0.9), prentice(0.7, 0.8, -0.9)),
    (h.GeneralisedGamma(0.7, 0.8, 0.0), stats.lognorm(0.8, scale=np.exp(0.7))),
    (h.Spline((-1, 2), (-1.7 * np.log(3), 1.7)), stats.weibull_min(1.7, scale=3)),
    (h.Spline((-1, 2), (-2.2 * np.log(1.5), 2.2), "odds"), stats.fisk(2.2, scale=1.5)),
    (h.Spline((-1, 2), (-0.8 / 0.9, 1 / 0.9), "normal"), stats.lognorm(0.9, scale=np.exp(0.8))),
]
TABLE = Mortality.from_probabilities(np.arange(4.0), np.array([0.1, 0.02, 0.2, 0.5]))
OTHERS = [
    h.Gompertz(-0.3, 0.5),
    h.Piecewise((0, 0.5, 2), (0.6, 0.1, 0.3)),
    *(
        h.Spline((-2, 0, 0.7, 1.6), (-1, 1.4, 0.1, -0.05), link)
        for link in ("hazard", "odds", "normal")
    ),
    h.MixtureCure(0.3, h.Weibull(1.4, 2.0)),
    h.LifeTable(TABLE, TABLE, 1),
]
EVERY = [family for family, _ in AGAINST_SCIPY] + OTHERS


def name(value):
    return type(value).__name__


@pytest.mark.parametrize(("family", "reference"), AGAINST_SCIPY, ids=name)
def test_matches_scipy(family, reference):
    np.testing.assert_allclose(family.survival(TIMES), reference.sf(TIMES), rtol=1e-9)
    np.testing.assert_allclose(
        family.hazard(TIMES), reference.pdf(TIMES) / reference.sf(TIMES), rtol=1e-8
    )
    np.testing.assert_allclose(family.inverse(TIMES), reference.isf(np.exp(-TIMES)), rtol=1e-8)


@pytest.mark.parametrize("family", EVERY, ids=name)
def test_the_ends_of_a_curve_raise_no_warning(family):
    ends = np.array([0, 1e4])
    family.hazard(ends), family.inverse(ends)
    assert family.survival(ends)[0] == 1


@pytest.mark.parametrize("family", EVERY, ids=name)
def test_cumulative_is_the_integral_of_the_hazard(family):
    assert family.fault() is None
    for t in TIMES:
        breaks = [b for b in (0.5, 1, 2, 3) if b < t]
        area = integrate.quad(family.hazard, 0, t, points=breaks, limit=200)[0]
        assert family.cumulative(t) == pytest.approx(area, rel=1e-6, abs=1e-12)
    assert family.cumulative(np.float64(0)) == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize("family", EVERY, ids=name)
def test_inverse_undoes_cumulative_for_numbers_and_arrays(family):
    amounts = family.cumulative(TIMES)
    np.testing.assert_allclose(family.inverse(amounts), TIMES, rtol=1e-7)
    np.testing.assert_allclose([family.inverse(a) for a in amounts], TIMES, rtol=1e-7)
    np.testing.assert_allclose(h.Family.inverse(family, amounts), TIMES, rtol=1e-7)


@pytest.mark.parametrize("family", EVERY, ids=name)
@pytest.mark.parametrize("start", [0.0, 3.0, 500.0, 1e5])
def test_a_conditional_time_is_never_before_its_start(family, start):
    times = family.time_after(np.full(3, start), np.array([1e-12, 0.7, 30]))
    assert np.all(times >= start)


@pytest.mark.parametrize(
    "family",
    [
        h.Gamma(2.5, 0.8),
        h.GeneralisedGamma(0.7, 0.8, 0.6),
        h.GeneralisedGamma(0, 0.01, -0.5),
        h.LogNormal(0, 0.1),
    ],
    ids=name,
)
def test_times_stay_right_where_survival_underflows(family):
    start = np.float64(20_000)
    assert family.survival(start) == 0
    end = family.time_after(start, 0.7)
    assert integrate.quad(family.hazard, start, end)[0] == pytest.approx(0.7, rel=1e-6)


def test_gamma_tail_matches_its_closed_form():
    x = np.array([10.0, 650, 5000])  # For shape 2, S = (1 + x) exp(-x).
    np.testing.assert_allclose(h.Gamma(2, 1).cumulative(x), x - np.log1p(x), rtol=1e-13)


def test_some_never_have_the_event():
    for family, never in (
        (h.Gompertz(-0.5, 0.4), np.exp(-0.8)),
        (h.MixtureCure(0.3, h.Gamma(2, 1)), 0.3),
    ):
        plateau = -np.log(never)
        assert np.isfinite(family.inverse(plateau - 1e-6))
        assert family.inverse(plateau + 1e-6) == np.inf
    with np.errstate(divide="ignore"):  # As in the engines. Its own guard would slow them.
        assert h.Exponential(0).inverse(1.0) == np.inf
    assert h.Piecewise((0, 1), (1, 0)).inverse(1.5) == np.inf


def test_piecewise_steps_over_a_spell_without_hazard():
    assert h.Piecewise((0, 1, 3), (1, 0, 2)).inverse(np.array([0.5, 2])).tolist() == [0.5, 3.5]


def test_life_table_gives_back_its_probabilities_and_keeps_its_last_rate():
    survival = h.LifeTable(TABLE, TABLE, 0).survival(np.arange(7.0))
    np.testing.assert_allclose(1 - survival[1:] / survival[:-1], [0.1, 0.02, 0.2, 0.5, 0.5, 0.5])


@pytest.mark.parametrize(
    ("family", "others"),
    [
        (h.Exponential, {}),
        (h.LogNormal, {"sdlog": 0.7}),
        *(
            (f, {"shape": 1.4})
            for f in (h.Weibull, h.WeibullPH, h.Gompertz, h.LogLogistic, h.Gamma)
        ),
    ],
)
def test_through_a_point(family, others):
    assert family.through(3.0, -np.log(0.6), **others).survival(3.0) == pytest.approx(0.6)


def test_faults():
    assert "negative hazard" in h.Spline((-2, 0, 2), (0, 0.2, 0.5)).fault()
    assert "rise" in h.Piecewise((0, 2, 1), (1, 1, 1)).fault()
    assert "shape" in h.Weibull(-1, 1).fault()
