"""The likelihoods against enumeration of every hidden path, with scipy's matrix exponential."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm, expm_frechet

from microsim.estimation.panel.continuous.data import read_panel
from microsim.estimation.panel.continuous.likelihood import PanelLikelihood
from microsim.estimation.panel.discrete.data import read_schedule
from microsim.estimation.panel.discrete.mover_stayer import distinct_histories, starting_chain
from microsim.estimation.panel.discrete.tables import against_data
from microsim.estimation.panel.exponential import Exponentials
from microsim.estimation.panel.maximum import maximise
from microsim.estimation.panel.spec import read_spec
from microsim.scenario.files import Files
from microsim.tables import read_table


def prepared(reader, model, data):
    spec, notes = read_spec(model, Files())
    return reader(spec, read_table(data), notes)


@pytest.mark.parametrize(
    "q",
    [
        [[-0.3, 0.2, 0.1], [0, -0.3, 0.3], [0, 0, 0]],  # q12 + q13 = q23: no eigenbasis
        [[-1, 1, 0], [0, -1, 1], [1, 0, -1]],  # complex eigenvalues
        [[-500, 500, 0], [1e-3, -2e-3, 1e-3], [0, 0, 0]],  # stiff
    ],
)
def test_exponentials_and_their_gradient(q):
    q, times = np.array(q, dtype=float), np.array([0, 1e-6, 0.7, 3, 40])
    weights = np.random.default_rng(1).normal(size=(len(times), 3, 3))
    found = Exponentials(q[None], np.zeros(len(times), dtype=int), times)
    np.testing.assert_allclose(found.values, [expm(q * t) for t in times], atol=1e-10)
    slopes = [t * expm_frechet(q.T * t, w)[1] for t, w in zip(times, weights, strict=True)]
    np.testing.assert_allclose(found.pull_back(weights)[0], sum(slopes), rtol=1e-7, atol=1e-9)


def test_a_tiny_probability_keeps_its_digits():
    q = np.array([[[-1.0, 1, 0], [0, -1, 1], [0, 0, 0]]])
    found = Exponentials(q, np.array([0, 0]), np.array([1e-10, 300])).values
    np.testing.assert_allclose([found[0, 0, 2], found[1, 0, 0]], [5e-21, np.exp(-300)], rtol=1e-9)


VISITS = pd.DataFrame(
    [
        *[("a", 0, "1", 0.5), ("a", 1, "2", 0.1), ("a", 2.5, "1", 2), ("a", 7, "3", 1)],
        *[("b", 1, "2", -1), ("b", 1.2, "alive", 0), ("b", 3, "2", 0.3)],
        *[
            ("c", 0, "1", 1),
            ("c", 4, "1", 1),
            ("c", 5, "2", 0),
            ("c", 6, "1", 3),
            ("c", 9, "alive", 1),
        ],
    ],
    columns=["patient", "time", "state", "x"],
)
HIDDEN = {
    "transitions": {1: [2, 3], 2: [1, 3]},
    "censored": {"alive": [1, 2]},
    "misclassification": {1: [2], 2: [1]},
    "covariates": ["x"],
    "misclassification_covariates": ["x"],
}


def path_weights(visits, theta, keys, standardise):
    """The joint probability of the visits and each path, straight from the definition."""
    z = standardise(visits["x"].to_numpy())
    times, seen, weights = visits["time"].to_numpy(), visits["state"].tolist(), {}
    start = keys.get("initial") or {1: 1 / (1 + np.exp(theta[-1])), 2: 1 / (1 + np.exp(-theta[-1]))}
    steps, shown = [], []
    for i in range(len(visits)):
        e12, e21 = 1 / (1 + np.exp(-theta[8:12].reshape(2, 2) @ [1, z[i]]))
        errors = np.array([[1 - e12, e12, 0], [e21, 1 - e21, 0], [0, 0, 1]])
        errors = np.eye(3) if i == 0 and keys.get("first_state_known") else errors
        shown.append(errors[:, [0, 1] if seen[i] == "alive" else [int(seen[i]) - 1]].sum(axis=1))
        if i:
            q12, q13, q21, q23 = np.exp(theta[:8].reshape(4, 2) @ [1, z[i - 1]])
            q = np.array([[-q12 - q13, q12, q13], [q21, -q21 - q23, q23], [0, 0, 0]])
            steps.append(expm(q * (times[i] - times[i - 1])))
            if seen[i] == "3" and keys.get("exact"):
                steps[-1][:, 2] = steps[-1][:, :2] @ [q13, q23]
    for path in itertools.product(range(3), repeat=len(visits)):
        weight = 1 if keys.get("first_state_known") else start.get(path[0] + 1, 0)
        weight *= np.prod([e[state] for e, state in zip(shown, path, strict=True)])
        weights[path] = weight * np.prod([p[path[i], path[i + 1]] for i, p in enumerate(steps)])
    return weights


@pytest.mark.parametrize(
    "keys",
    [{}, {"exact": [3]}, {"exact": [3], "first_state_known": True}, {"initial": {1: 0.7, 2: 0.3}}],
)
def test_continuous_time_equals_enumeration(keys):
    likelihood = PanelLikelihood(prepared(read_panel, HIDDEN | keys, VISITS))
    theta = np.random.default_rng(2).normal(-0.7, 0.6, len(likelihood.guess()[0]))
    total, best, posterior = 0, [], []
    for _, visits in VISITS.groupby("patient"):
        weights = path_weights(
            visits, theta, keys, lambda x: (x - likelihood.centre) / likelihood.width
        )
        total += np.log(sum(weights.values()))
        best += max(weights, key=weights.get)
        posterior += list(
            sum(np.eye(3)[list(p)] * w for p, w in weights.items()) / sum(weights.values())
        )
    value, gradient = likelihood(theta)
    assert value == pytest.approx(total, abs=1e-10)
    passes, path = likelihood.passes(theta)
    assert likelihood.layout.in_table_order(path).tolist() == best
    np.testing.assert_allclose(
        likelihood.layout.in_table_order(passes.posterior), posterior, atol=1e-12
    )
    shifts = np.eye(len(theta)) * 1e-6
    slopes = [(likelihood(theta + h)[0] - likelihood(theta - h)[0]) / 2e-6 for h in shifts]
    np.testing.assert_allclose(gradient, slopes, atol=1e-7)


def test_the_gradient_is_right_at_repeated_eigenvalues():
    model = {"transitions": {1: [2, 3], 2: [3]}, "exact": [3]}
    data = pd.DataFrame({"patient": [1, 1, 2, 2], "time": [0, 2, 0, 3], "state": [1, 2, 1, 3]})
    likelihood, theta = PanelLikelihood(prepared(read_panel, model, data)), np.log([0.2, 0.1, 0.3])
    # With q12 + q13 = q23 = q: P11 = exp(-q t) and P12 = q12 t exp(-q t).
    exact = np.log(0.2 * 2) - 0.6 + np.log(0.1 + 0.2 * 3 * 0.3) - 0.9
    slopes = [
        (likelihood(theta + h)[0] - likelihood(theta - h)[0]) / 2e-6 for h in np.eye(3) * 1e-6
    ]
    assert likelihood(theta)[0] == pytest.approx(exact, abs=1e-12)
    np.testing.assert_allclose(likelihood(theta)[1], slopes, atol=1e-8)


def test_a_saddle_is_not_taken_for_a_maximum():
    def saddle(at):
        x, y = at
        return -(x**2) + y**2 - y**4, np.array([-2 * x, 2 * y - 4 * y**3])

    found = maximise(saddle, [np.zeros(2)], np.ones(2), 100)
    assert found.converged
    assert found.value == pytest.approx(0.25)


def test_a_level_place_where_the_data_are_impossible_is_no_maximum():
    assert not maximise(lambda at: (-np.inf, -at), [np.zeros(2)], np.ones(2), 100).converged


CHAIN = {"kind": "discrete", "tests": {"a": [0, 1, 2], "b": [0, 1]}, "stayer": {"a": 0, "b": 0}}
KINDS = [
    {"misclassification": "per_test"},
    {"misclassification": "none"},
    {
        "misclassification": "joint",
        "structural_zeros": [{"truth": {"a": 0}, "seen": {"b": 1, "a": [1, 2]}}],
    },
    {"misclassification": "per_test", "stayer": None},
]


def chain_model(keys):
    return {key: value for key, value in (CHAIN | keys).items() if value is not None}


def random_results(patients, visits, seed):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(
        itertools.product(range(patients), range(visits)), columns=["patient", "visit"]
    )
    for test, shares in (("a", [0.5, 0.15, 0.1, 0.25]), ("b", [0.55, 0.2, 0.25])):
        data[test] = random.choice([*range(len(shares) - 1), np.nan], len(data), p=shares)
    return data[random.random(len(data)) > 0.15]


@pytest.mark.parametrize("keys", KINDS)
def test_discrete_time_equals_enumeration(keys):
    data, model = random_results(12, 3, seed=3), chain_model(keys)
    schedule = prepared(read_schedule, model, data)
    chain = starting_chain(schedule.space, np.random.default_rng(4))
    states, total, stayers = list(itertools.product(range(3), range(2))), 0, []

    def recorded(state, a, b):
        chances = [
            chain.errors[0][state, k]
            if len(chain.errors) == 1
            else chain.errors[0][states[state][0], i] * chain.errors[1][states[state][1], j]
            for k, (i, j) in enumerate(states)
            if (np.isnan(a) or a == i) and (np.isnan(b) or b == j)
        ]
        return sum(chances)

    for _, rows in data.groupby("patient"):
        chances = {int(v): [recorded(s, a, b) for s in range(6)] for _, v, a, b in rows.to_numpy()}

        def seen(path, chances=chances):
            return math.prod(by_state[path[visit]] for visit, by_state in chances.items())

        moving = sum(
            chain.start[p[0]] * chain.moves[p[0], p[1]] * chain.moves[p[1], p[2]] * seen(p)
            for p in itertools.product(range(6), repeat=3)
        )
        staying = chain.start[6] * seen((0, 0, 0)) if "stayer" in model else 0
        total += np.log(moving + staying)
        stayers.append(staying / (moving + staying))
    assert distinct_histories(schedule).improve(chain)[0] == pytest.approx(total, abs=1e-10)
    if "stayer" in model:
        found = against_data(schedule, chain)[0]["states"].groupby("patient", sort=False)[
            "p.stayer"
        ]
        np.testing.assert_allclose(found.first(), stayers, atol=1e-12)


@pytest.mark.parametrize("keys", KINDS)
def test_em_never_lowers_the_likelihood(keys):
    schedule = prepared(read_schedule, chain_model(keys), random_results(80, 4, seed=5))
    histories = distinct_histories(schedule)
    start = chain = starting_chain(schedule.space, np.random.default_rng(6))
    plain = []
    for _ in range(60):
        value, chain = histories.improve(chain)
        plain.append(value)
    climb = histories.climb(start, 40)
    for trace in (plain, climb.trace):
        assert np.diff(trace).min() > -1e-9
        assert trace[-1] > trace[0] + 10
    assert not climb.chain.recording[~schedule.space.recordable].any()
