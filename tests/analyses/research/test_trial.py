"""Trials that the model simulates, against conjugate posteriors of gamma-distributed rates."""

import numpy as np
import pytest
from scipy import stats
from support import DEAD, assert_within_error, exponential, one_process

import microsim
from microsim import InputError

QUICK = {"patients": 2000, "engine": "vector", "jobs": 1}
SHAPE, RATE, PRICE, TRIALS = 12, 50, 42_000, 200_000


def model_of(trial, sizes=(30,), states=None, per_year=1, **keys):
    """Only the new strategy's hazard is uncertain. It buys life-years at 10,000 each, for PRICE."""
    hazard = exponential(f"rate / {per_year} if new else 1e6")
    alive = {"utility": "u", "on_entry": {"costs": {"drug": f"new * {PRICE}"}}}
    prior = stats.gamma(SHAPE, scale=1 / RATE)
    study = {"sizes": list(sizes), "trial": {"strategies": ["new"]} | trial}
    return one_process(
        states
        or {"alive": alive | {"transitions": [{"to": "dead", "hazard": hazard}]}, "dead": DEAD},
        parameters={
            "new": 0,
            "rate": {"distribution": "gamma", "value": prior.mean(), "se": prior.std()},
            "u": {"distribution": "normal", "value": 1, "se": 0.05},
        },
        strategies={"old": {}, "new": {"set": {"new": 1}}},
        research={"studies": {"trial": study}, "population": {"per_year": 1, "years": 10}},
        **{"horizon": 20 * per_year, "threshold": 10_000} | keys,
    )


def conjugate(censoring, competing=0.0, recurrent=False, benefit=None):
    """The EVSI when `censoring(rng, shape)` gives each patient's longest follow-up, in years."""
    rng, patients = np.random.default_rng(1), (TRIALS, 30)
    rate = rng.gamma(SHAPE, 1 / RATE, (TRIALS, 1))
    ends = np.broadcast_to(censoring(rng, patients), patients)
    ends = np.minimum(ends, rng.exponential(1 / competing, patients)) if competing else ends
    if recurrent:
        events, at_risk = rng.poisson(rate * ends), ends
    else:
        times = rng.exponential(1 / rate, patients)
        events, at_risk = times <= ends, np.minimum(times, ends)

    def expected(a, b):
        years = b / (a - 1) * (1 - (b / (b + 20)) ** (a - 1))
        return benefit(a / b) if benefit else 10_000 * years - PRICE

    gain = expected(SHAPE + events.sum(axis=1), RATE + at_risk.sum(axis=1))
    # Posterior means average to the prior's, which removes most of their Monte Carlo error.
    gain += expected(SHAPE, RATE) - gain.mean()
    return np.maximum(gain, 0).mean() - max(gain.mean(), 0)


def assert_value(result, exact):
    row = result.evsi.iloc[0]
    assert_within_error(row["evsi"], exact, row["evsi_se"])
    assert row["evsi"] == pytest.approx(exact, rel=0.05)


def test_a_survival_trial_matches_the_gamma_exponential_value():
    result = microsim.voi(model_of({"follow_up": 3}), 500, **QUICK)
    assert_value(result, conjugate(lambda rng, shape: 3.0))
    assert result.studies[["parameters", "delay", "population"]].values.tolist() == [["rate", 3, 7]]


def test_recruitment_and_dropout_censor_patients_in_any_time_unit():
    trial = {"follow_up": 6, "recruitment": 48, "dropout": 0.5 / 12}
    result = microsim.voi(model_of(trial, per_year=12, time_unit="months"), 500, **QUICK)

    def censoring(rng, shape):
        return np.minimum(rng.uniform(0.5, 4.5, shape), rng.exponential(2, shape))

    assert_value(result, conjugate(censoring))
    assert result.studies["delay"].item() == 4.5


def test_longer_follow_up_does_not_count_again_what_a_trial_has_shown():
    """With a constant hazard, those still at risk tell as much as new patients would."""
    trial = {"followed": 3, "follow_up": 2}
    result = microsim.voi(model_of(trial), 500, **QUICK)
    assert_value(result, conjugate(lambda rng, shape: 2.0))
    assert result.studies["delay"].item() == 2


@pytest.mark.parametrize("key", ["cause", "until", "mean_count"])
def test_each_endpoint_of_validation_tells_of_its_own_rate(key):
    recurrent = key == "mean_count"
    falling_ill = {"to": "ill", "hazard": exponential("rate")}
    dying = {"to": "dead", "hazard": exponential(0 if key == "until" else 0.3)}
    states = {
        "well": {"on_entry": {"costs": {"all": "new * (time == 0) * 1e4 * (rate - 0.25)"}}}
        | {"transitions": [falling_ill, dying]},
        "ill": {"transitions": [{"to": "well", "hazard": exponential(1e6)}] * recurrent},
        "dead": DEAD,
    }
    trial = {"follow_up": 3, "endpoints": [{key: {"p": ["ill"]}}]}
    result = microsim.voi(model_of(trial, states=states), 200, **QUICK | {"patients": 2})
    competing = dying["hazard"]["rate"]
    assert_value(result, conjugate(lambda *_: 3.0, competing, recurrent, lambda r: 2500 - 1e4 * r))


def test_the_arms_have_their_own_patients_and_share_the_size():
    trial = {"follow_up": 3, "strategies": ["new", "old", "new"], "allocation": [1, 3, 1]}
    assert_value(microsim.voi(model_of(trial, [75]), 500, **QUICK), conjugate(lambda *_: 3.0))


def test_a_trial_in_cycles_counts_a_death_at_its_last_instant():
    dying = {"to": "dead", "probability": "min(rate, 1)"}
    alive = {"on_entry": {"costs": {"all": "new * 1e4 * (rate - 0.25)"}}, "transitions": [dying]}
    states, keys = {"alive": alive, "dead": DEAD}, {"cycle": {"length": 1}, "horizon": 2}
    trial = microsim.voi(
        model_of({"follow_up": 1}, states=states, **keys), 200, engine="cohort", jobs=1
    )
    rate, deaths = (
        stats.gamma(SHAPE, scale=1 / RATE).ppf(np.arange(0.5, 4000) / 4000),
        np.arange(31),
    )
    gains = stats.binom.pmf(deaths[:, None], 30, rate) @ (2500 - 1e4 * rate) / 4000
    assert_value(trial, np.maximum(gains, 0).sum() - gains.sum())


@pytest.mark.slow
def test_no_engine_worker_or_other_size_changes_a_trials_value():
    trial = {"follow_up": 2, "followed": 1, "dropout": 0.1}
    psa = microsim.psa(model_of(trial, [4]), 100, sampling="sobol", **QUICK)
    other = {"studies": {"trial": {"sizes": [4, 60], "trial": {"strategies": ["new"]} | trial}}}
    values = [
        microsim.voi(psa, **{"engine": "vector", "jobs": 1} | options).evsi["evsi"][0]
        for options in (
            {},
            {"engine": "simpy"},
            {"engine": "compiled"},
            {"research": other, "jobs": 2},
        )
    ]
    assert values == pytest.approx([values[0]] * 4, rel=1e-6) and values[0] > 0


@pytest.mark.parametrize(
    ("trial", "words"),
    [
        ({"strategies": ["neww"]}, "unknown strategy 'neww'. Did you mean 'new'"),
        ({"recruitment": 19}, "for up to 22 years, but the model only for 20 years"),
        ({"recruitment": 1, "followed": 1}, "a trial under way recruits no more"),
        ({"allocation": [1, 2]}, "Give a relative size for each strategy"),
        (
            {"endpoints": [{"until": {"p": ["ill"]}}]},
            r"endpoints\[1\].until.p: unknown state 'ill'",
        ),
        ({"endpoints": [{"cause": {"p": "dead"}, "mean_count": {"p": "dead"}}]}, "either a count"),
        ({"endpoints": [{"until": {"p": ["alive"]}}]}, "every patient starts in 'alive'"),
        ({"strategies": ["old"], "followed": 1}, "under 1 in 128 patients given old"),
    ],
)
def test_a_faulty_trial_is_refused_by_name(trial, words):
    with pytest.raises(InputError, match=words):
        microsim.voi(model_of({"follow_up": 3} | trial), 50, **QUICK)


def test_patients_who_interact_cannot_be_put_in_a_trial():
    def process(env, patient):
        yield env.timeout(1)

    with pytest.raises(InputError, match="a simulated trial needs independent patients"):
        microsim.voi(model_of({"follow_up": 3}).with_process(process), 30, patients=2, jobs=1)
    with pytest.raises(InputError, match="a simulated trial needs independent patients"):
        model_of({"follow_up": 3}, resources={"bed": {"capacity": 1}})
