"""SciPy's distributions, users' own classes, and users' own random generators."""

import random

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from support import assert_same_tables, assert_within_error, exponential, mortal, simulate

import microsim
from microsim import InputError


@pytest.mark.parametrize(
    "frozen",
    [stats.weibull_min(1.4, scale=5), stats.lognorm(0.8, loc=1, scale=3), stats.uniform(2, 4)],
)
def test_a_scipy_distribution_matches_quadrature(frozen):
    summary = simulate(mortal(frozen), 20_000).summary
    exact = quad(frozen.sf, 0, 10, points=[1, 2, 6])[0]
    assert_within_error(summary["life_years"], exact, summary["life_years_se"])


@pytest.mark.parametrize(
    "frozen",
    [stats.weibull_min(1.4, scale=5), 5 * stats.make_distribution(stats.weibull_min)(c=1.4)],
)
def test_a_scipy_distribution_gives_the_patients_of_the_same_family(frozen):
    keys = {"hazard_ratio": {"steps": {0: 0.5, 2: 1.5}}}
    own = mortal({"family": "weibull", "shape": 1.4, "scale": 5}, None, keys)
    results = [simulate(mortal(frozen, None, keys), 40, engine) for engine in ("simpy", "vector")]
    assert_same_tables([simulate(own, 40), *results], ["summary"])


@pytest.mark.parametrize(
    ("frozen", "message"),
    [
        (stats.norm(2, 1), "a time below 0 with a probability of 0.0228"),
        (stats.weibull_min, "not a frozen, continuous"),
        (stats.poisson(3), "not a frozen, continuous"),
        (stats.weibull_min(-1), "do not give one distribution"),
        (stats.expon(scale=[1, 2]), "do not give one distribution"),
    ],
)
def test_a_distribution_that_is_not_of_one_time_is_refused(frozen, message):
    with pytest.raises(InputError, match=rf"transitions\[1\].hazard: .*{message}"):
        mortal(frozen)


def test_the_compiled_engine_declines_a_scipy_distribution():
    with pytest.raises(InputError, match="hazard is a SciPy distribution"):
        microsim.run(mortal(stats.expon()), engine="compiled")


def family(cumulative, hazard=lambda t: 0.1 * t, **methods):
    methods |= {"cumulative": cumulative, "hazard": hazard}
    return type(
        "Own", (microsim.hazards.Family,), {k: staticmethod(f) for k, f in methods.items()}
    )()


@pytest.mark.parametrize(
    ("own", "message"),
    [
        (family(lambda t: np.where(t <= 3, 0.05 * t * t, np.nan)), r"is NaN at time 3\.0"),
        (family(lambda t: np.exp(-0.05 * t * t)), "is 1 at time 0"),
        (family(lambda t: np.sin(t / 3)), r"falls at time 4\.7"),
        (family(lambda t: 1 - np.exp(-0.05 * t * t)), "but its cumulative hazard rises at"),
        (family(lambda t: 0.05 * t * t, inverse=lambda h: 20 * h), "`inverse` does not lead back"),
    ],
)
def test_a_class_whose_methods_disagree_is_refused(own, message):
    with pytest.raises(InputError, match=message):
        mortal(own)
    with pytest.raises(InputError, match=f"at_least: .*{message}"):
        mortal(exponential(0.1), None, {"at_least": own})


def test_sound_classes_pass_where_they_are_read():
    steps = family(lambda t: 0.3 * np.floor(t), lambda t: 0 * t)
    ages = family(
        lambda t: np.where(t < 50, np.nan, 0.1 * (t - 50)),
        lambda t: 0.1,
        inverse=lambda h: 50 + 10 * h,
    )
    assert not mortal(steps).warnings
    assert not mortal(family(lambda t: t**0.3, lambda t: 0.3 * t**-0.7)).warnings
    assert not mortal(ages, None, {"clock": "age"}, population={"age": 60}).warnings
    with pytest.raises(InputError, match="NaN at time 40"):
        mortal(ages, None, {"clock": "age"}, population={"age": 40})


@pytest.mark.parametrize("draw", [np.random.default_rng(1).random, random.Random(1).random])
def test_a_process_with_its_own_generator_is_refused(draw):
    def life(env, patient):
        yield env.timeout(5 * draw())
        patient.move("p", "dead")

    with pytest.raises(InputError, match="process life: the same patients have other histories"):
        microsim.run(mortal(exponential(0)).with_process(life), patients=10, jobs=1)


def test_a_generator_that_is_seeded_for_each_patient_gets_a_warning():
    def life(env, patient):
        yield env.timeout(np.random.default_rng(1).random())

    assert [w.code for w in mortal(exponential(1)).with_process(life).warnings] == ["own-generator"]


def test_a_patient_knows_their_current_age_and_is_simulated_once():
    ages = []

    def birthday(env, patient):
        yield env.timeout(18)
        ages.append((patient["age"], patient.current_age, patient["current_age"]))

    model = mortal(exponential(0), population={"age": 60}, time_unit="months", horizon=24)
    microsim.run(model.with_process(birthday), patients=1, replications=1, jobs=1)
    assert ages == [(60, 61.5, 61.5)]
