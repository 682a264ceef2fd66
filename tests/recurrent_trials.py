"""Simulated trials with recurrences, drawn with NumPy alone from a known model."""

import numpy as np
import pandas as pd

TRUTH = {"shape": 1.3, "rate": 0.6, "x": 0.5, "earlier": 0.15, "death": 0.12}


def trial(n, seed, variance=0.5, power=1.0, earlier=TRUTH["earlier"], follow_up=(2, 6)):
    """Stays with Weibull gaps between recurrences, and a constant hazard of death.

    The hazard of recurrence is multiplied by the frailty, and by exp(effect) for `x` and for each
    earlier recurrence up to 3. That of death is multiplied by the frailty to the `power`.
    """
    random = np.random.default_rng(seed)
    frailty = random.gamma(1 / variance, variance, n) if variance else np.ones(n)
    x, censoring = random.integers(0, 2, n), random.uniform(*follow_up, n)
    death = random.exponential(size=n) / (TRUTH["death"] * frailty**power)
    end, who, start, parts = np.minimum(death, censoring), np.arange(n), np.zeros(n), []
    while len(who):
        effects = TRUTH["x"] * x[who] + earlier * min(len(parts), 3)
        rate = TRUTH["rate"] * frailty[who] * np.exp(effects)
        stop = start + (random.exponential(size=len(who)) / rate) ** (1 / TRUTH["shape"])
        recurs = stop < end[who]
        to = np.where(recurs, "free", np.where(death[who] < censoring[who], "dead", "censored"))
        stop = np.minimum(stop, end[who])
        columns = {"patient": who, "from": "free", "to": to, "start": start, "stop": stop}
        parts.append(pd.DataFrame(columns | {"x": x[who]}))
        who, start = who[recurs], stop[recurs]
    return pd.concat(parts).sort_values(["patient", "start"], ignore_index=True)


def true_scenario(variance=0.5, power=1.0, earlier=TRUTH["earlier"], **keys):
    """The same model, as a scenario's keys."""
    recurrence = {
        "to": "free",
        "hazard": {"family": "weibull_ph", "shape": TRUTH["shape"], "rate": TRUTH["rate"]},
        "hazard_ratio": f"frailty * exp({TRUTH['x']} * x + {earlier} * min(n, 3))",
        "on_transition": {"set": {"n": "n + 1"}},
    }
    death = {"to": "dead", "hazard": {"family": "exponential", "rate": TRUTH["death"]}}
    transitions = [recurrence, death | {"hazard_ratio": f"frailty ** {power}"}]
    states = {"free": {"transitions": transitions}, "dead": {"death": True}}
    return {
        "horizon": 6,
        "population": {
            "x": {"distribution": "bernoulli", "p": 0.5},
            "frailty": {"distribution": "gamma", "mean": 1, "sd": variance**0.5},
        },
        "trackers": {"n": 0},
        "processes": {"disease": {"start": "free", "states": states}},
    } | keys
