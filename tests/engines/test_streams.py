import numpy as np
from scipy import stats

from microsim.engines.randomness.streams import Stream, patient_keys, uniforms

N = 100_000


def draws(seed=0, replication=0, stream="a", occurrence=0):
    return uniforms(patient_keys(seed, np.full(N, replication), np.arange(N)), stream, occurrence)


def test_numbers_are_uniform_even_when_every_key_part_is_zero():
    assert stats.kstest(draws(), "uniform").pvalue > 1e-3


def test_every_key_part_gives_independent_numbers():
    changed = [draws(seed=1), draws(replication=1), draws(stream="b"), draws(occurrence=1)]
    samples = np.array([draws(), np.roll(draws(), 1), *changed])
    correlations = np.corrcoef(samples)[np.triu_indices(len(samples), 1)]
    assert np.abs(correlations).max() < 4 / np.sqrt(N)
    assert len(np.unique([draws(), *changed])) == 5 * N


def test_key_parts_cannot_be_traded_for_one_another():
    replications, patients = np.divmod(np.arange(90_000), 300)
    keys = np.concatenate([patient_keys(seed, replications, patients) for seed in range(4)])
    assert len(np.unique(keys)) == len(keys)


def test_one_at_a_time_equals_all_at_once():
    keys, occurrences = patient_keys(7, np.zeros(300, int), np.arange(300)), np.arange(300)
    stream = Stream("a")
    singly = [
        stream.uniform(*pair) for pair in zip(keys.tolist(), occurrences.tolist(), strict=True)
    ]
    assert singly == uniforms(keys, "a", occurrences).tolist()
