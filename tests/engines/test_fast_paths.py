"""Each shortcut of the vector engine against the plain way."""

import numpy as np
import pytest
from support import DEAD, SCENARIOS, exponential, one_process, simulate

import microsim
from microsim.numeric import Edges, power


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize(
    "edges",
    [[], [0], [3], [0, 0, 1, 1, 1.0001, 7], range(111), np.geomspace(1e-300, 1e300, 999), [2] * 20],
)
def test_edges_agree_with_searchsorted(edges, side):
    edges = np.array(edges, float)
    near = [np.nextafter(edges, -1), edges, np.nextafter(edges, np.inf), [0, -0.0, -1, np.inf]]
    values = np.concatenate([*near, np.exp(np.random.default_rng(1).normal(0, 5, 20_000))])
    assert np.array_equal(Edges(edges).passed(values, side), edges.searchsorted(values, side))


def test_power():
    base = np.append(np.geomspace(1e-17, 1e3, 1000), [0, np.inf])
    np.testing.assert_allclose(power(base, 0.77), base**0.77, rtol=1e-14)


def test_the_error_of_each_event_count_is_that_of_the_patients_own_counts():
    results = simulate(SCENARIOS / "hcc_treatment.yaml", 300)
    keys = ["strategy", "process", "from", "to"]
    own = results.events.groupby([*keys, "patient"]).size().unstack(fill_value=0)
    own = own.reindex(columns=range(300), fill_value=0)
    table = results.event_counts.set_index(keys).loc[own.index]
    assert own.max(axis=None) > 2
    np.testing.assert_allclose(table["per_patient_se"], own.sem(axis=1))


def test_the_limit_is_on_one_patients_events_and_not_on_the_blocks_steps():
    def model(limit):
        onward = {"a": 0.3, "b": 0.3, "c": 0.3, "dead": 0.1}
        states = {
            name: {"transitions": [{"to": onward, "hazard": exponential(1)}]} for name in "abc"
        }
        return one_process(states | {"dead": DEAD}, run={"max_events": limit})

    most = simulate(model(1000), 300).events.groupby("patient").size().max()
    for engine in ("simpy", "vector"):
        simulate(model(int(most)), 300, engine)
        with pytest.raises(microsim.InputError, match="events a patient"):
            simulate(model(int(most) - 1), 300, engine)
