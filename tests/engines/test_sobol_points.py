import numpy as np
import pytest
from scipy import stats

from microsim.engines.randomness import sobol
from microsim.engines.randomness.streams import Stream, sobol_keys, uniforms
from microsim.model.ir.streams import DIMENSIONS, SobolStream


def keys(patients, replications=1, seed=1):
    positions = np.arange(patients * replications)
    return sobol_keys(seed, positions // patients, positions % patients)


def test_the_points_are_scipys():
    theirs = stats.qmc.Sobol(DIMENSIONS, scramble=False).random_base2(sobol.BITS)
    ours = sobol.reversals()[sobol.points(tuple(range(DIMENSIONS)))].reshape(DIMENSIONS, -1)
    order = np.arange(sobol.POINTS)
    np.testing.assert_array_equal(ours.T[order ^ order >> 1], theirs * sobol.POINTS)  # Gray code.


@pytest.mark.parametrize("dimension", [0, 5, DIMENSIONS - 1])
def test_a_replication_is_evenly_spread(dimension):
    numbers = uniforms(keys(1024, 20), SobolStream.of("s", [dimension])).reshape(20, -1)
    assert np.abs(np.sort(numbers) - (np.arange(1024) + 0.5) / 1024).max() < 2 / 1024


def test_each_patient_has_independent_uniform_numbers_over_replications():
    """This is what leaves every mean unbiased, even for two streams in one dimension."""
    own = keys(3, 20_000)[2::3]
    a, b = SobolStream.of("a", [0, 1]), SobolStream.of("b", [0])
    cube = np.array([uniforms(own, a, 0), uniforms(own, a, 1), uniforms(own, b)])
    assert stats.chisquare(np.histogramdd(cube.T, 8, [(0, 1)] * 3)[0].ravel()).pvalue > 0.001
    assert stats.kstest(cube[0] * sobol.POINTS % 1, "uniform").pvalue > 0.001


def test_a_rare_count_varies_between_replications():
    """Plain scrambling gives exactly one in 98% of them, and so an error of 0."""
    counts = (uniforms(keys(1024, 400), SobolStream.of("s", [0])) < 0.001).reshape(400, -1).sum(1)
    assert np.mean(counts == 1) < 0.75


def test_patients_past_the_last_point_do_not_repeat_the_first():
    numbers = uniforms(keys(2 * sobol.POINTS), SobolStream.of("s", [0])).reshape(2, -1)
    assert np.mean(np.abs(numbers[0] - numbers[1]) < 1e-4) < 0.05


@pytest.mark.parametrize("name", ["s", "lifelong hazard #0 of p"])
def test_one_at_a_time_gives_the_same_numbers(name):
    stream, own = SobolStream.of(name, [3, 9]), keys(1500, 2)
    occurrences = np.arange(len(own)) % 4  # The last two are past its dimensions.
    single = map(Stream(stream).uniform, own.tolist(), occurrences.tolist())
    assert list(single) == uniforms(own, stream, occurrences).tolist()
