"""SciPy's distributions, users' own classes, and users' own random generators."""

import math
import multiprocessing
import random

import numpy as np
import pytest
import simpy
from scipy import stats
from scipy.integrate import quad
from support import (
    after,
    assert_same_tables,
    assert_within_error,
    exponential,
    mortal,
    one_process,
    simulate,
)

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


class Until(microsim.hazards.Family):
    """A hazard of 0.1 that is known only until `last`, and whose methods take only floats."""

    coefficients = (0.1,)

    def __init__(self, last):
        self.last = last

    def hazard(self, t):
        raise NotImplementedError

    def cumulative(self, t):
        return 0.1 * math.fabs(t) if t <= self.last else math.nan


def test_a_class_is_tried_only_at_times_that_a_patient_can_reach():
    ages = {"age": {"distribution": "uniform", "min": 50, "max": 80}}
    mortal(Until(101), None, {"clock": "age"}, population=ages, horizon={"age": 100})
    ways = [{"to": "dead", "hazard": Until(6)}, after(5, "later")]
    states = {"alive": {"transitions": ways}, "later": {}, "dead": {"death": True}}
    one_process(states)
    with pytest.raises(InputError, match="NaN at time 6"):
        mortal(Until(6))


def test_a_class_is_checked_as_an_attribute_and_in_a_sample():
    class ForArrays(Until):
        def cumulative(self, t):
            return np.where(t <= self.last, 0.1 * t, np.nan)

    with pytest.raises(InputError, match=r"population\.x.*NaN at time 3"):
        mortal(exponential(0), population={"x": {"hazard": ForArrays(3)}})

    def life(env, patient):
        yield env.timeout(patient.sample(Until(3), "life"))

    with pytest.raises(microsim.ProcessError, match="NaN at time 3"):
        microsim.run(mortal(exponential(0)).with_process(life), patients=20, jobs=1)


def test_a_scipy_distribution_fires_where_its_survival_rounds_to_0():
    model = mortal(stats.weibull_min(2, scale=2.5), None, {"clock": "age"}, population={"age": 80})
    row = simulate(model, 2000).summary.iloc[0]
    assert_within_error(row["life_years"], 2.5**2 / 160, row["life_years_se"])


def test_a_process_may_keep_things_by_replication_or_hold_a_lock():
    beds, lock = {}, multiprocessing.Lock()

    def admitted(env, patient):
        with beds.setdefault(patient.replication, simpy.Resource(env, 1)).request() as turn:
            yield turn
            yield env.timeout(1)
        patient.move("p", "dead")

    def locking(env, patient):
        with lock:
            pass
        yield env.timeout(2)
        patient.move("p", "dead")

    for process in (admitted, locking):
        model = mortal(exponential(0)).with_process(process)
        results = microsim.run(model, patients=3, replications=2, jobs=1)
        assert results.summary["life_years"][0] == 2
