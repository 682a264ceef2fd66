"""The diabetes example against a calculation that shares no code and no random number with it."""

import re

import numpy as np
from support import SCENARIOS, assert_within_error, simulate

import microsim
from microsim.outcomes import TOTALS

PATHS, STEPS_A_YEAR = 2000, 6


def by_hand(drop, price):
    """Life-years, QALYs and cost for each of some random paths of the two risk factors.

    Given a path, the patient is a Markov chain on the eight sets of complications. Its forward
    equations are solved by the midpoint method, so only the paths add Monte Carlo error.
    """
    random = np.random.default_rng(5)
    age = 50 + 20 * (np.arange(PATHS) + 0.5) / PATHS
    a1c, sbp = random.normal(8 - drop, 1, PATHS), random.normal(140, 15, PATHS)
    has = (np.arange(8)[:, None] >> np.arange(3)) & 1  # By state: infarct, stroke, kidney failure.
    mortality = np.prod(np.array([2, 2.5, 3]) ** has, axis=1)[:, None]
    decrement, care = has @ [0.06, 0.16, 0.2], 600 + price + has @ [900, 1800, 25000]

    def change(t, shares):
        risks = [
            1.3 / 55 * (t / 55) ** 0.3 * np.exp(0.15 * (a1c - 8) + 0.01 * (sbp - 140)),
            0.006 * np.exp(0.05 * (age + t - 60) + 0.1 * (a1c - 8) + 0.02 * (sbp - 140)),
            0.002 * np.exp(0.35 * (a1c - 8) + 0.015 * (sbp - 140)),
        ]
        slope = -shares * mortality * 0.00005 * np.exp(0.09 * (age + t))
        alive, cost = shares.sum(axis=0), care @ shares
        for which, (risk, lump) in enumerate(zip(risks, [7000, 9000, 0], strict=True)):
            free = np.flatnonzero(has[:, which] == 0)
            flow = shares[free] * risk
            slope[free] -= flow
            slope[free + 2**which] += flow
            cost += lump * flow.sum(axis=0)
        utility = alive * (0.95 - 0.00003 * (age + t) ** 2) - decrement @ shares
        return slope, np.array([alive, utility * 1.035**-t, cost * 1.035**-t])

    shares, totals, step = np.eye(8)[:, [0] * PATHS], np.zeros((3, PATHS)), 1 / STEPS_A_YEAR
    for year in range(30):
        for t in year + np.arange(STEPS_A_YEAR) * step:
            slope, rewards = change(t + step / 2, shares + change(t, shares)[0] * step / 2)
            shares, totals = shares + slope * step, totals + rewards * step
        a1c = a1c + 0.1 * (9 - drop - a1c) + random.normal(0, 0.4, PATHS)
        sbp = sbp + 0.1 * (145 - sbp) + random.normal(0, 5, PATHS)
    return totals


def mean_and_error(totals):
    """Neighbouring paths have nearly the same age, so their differences give the error."""
    return totals.mean(axis=1), np.diff(totals).std(axis=1) / np.sqrt(2 * PATHS)


def test_the_diabetes_models_structure_takes_under_70_lines():
    text = (SCENARIOS / "diabetes.yaml").read_text("utf-8")
    section = r"^(?:population|trackers|processes|strategies):.*\n(?: .*\n|\n)*"
    sections = re.findall(section, text, re.MULTILINE)
    assert len(sections) == 4 and "".join(sections).count("\n") < 70


def test_the_diabetes_example_matches_an_independent_calculation():
    results = simulate(microsim.load(SCENARIOS / "diabetes.yaml"), 12_000)
    standard, intensive = by_hand(0, 0), by_hand(1, 350)
    for row, paths in zip(results.summary.to_dict("records"), (standard, intensive), strict=True):
        assert_close(row, "", paths)
    assert_close(results.comparisons.iloc[-1], "incremental_", intensive - standard)


def assert_close(row, prefix, paths):
    for total, mean, error in zip(TOTALS, *mean_and_error(paths), strict=True):
        assert_within_error(row[prefix + total], mean, np.hypot(row[f"{prefix}{total}_se"], error))
