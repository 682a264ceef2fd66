"""A condition that waits for a state which patients leave on entering it."""

import numpy as np
import pytest
from support import DEAD, assert_within_error, build, exponential, simulate

CYCLES = {"cycle": {"length": 1, "counting": "start"}}


def bleeding(when, order=("disease", "treatment"), **keys):
    """Treatment costs 1 a year until the first bleed, which takes no time."""
    bleed = {"on_entry": {"set": {"bled": 1}}, "transitions": [{"to": "well", "immediate": 1}]}
    exits = [
        {"to": "bleed", "hazard": exponential(0.5)},
        {"to": "dead", "hazard": exponential(0.1)},
    ]
    taking = {"costs": {"drug": 1}, "transitions": [{"to": "stopped", "when": when}]}
    states = {
        "disease": {"well": {"transitions": exits}, "bleed": bleed, "dead": DEAD},
        "treatment": {"taking": taking, "stopped": {}},
    }
    processes = {
        name: {"start": next(iter(states[name])), "states": states[name]} for name in order
    }
    return build(processes=processes, trackers={"bled": 0}, horizon=5, **keys)


@pytest.mark.parametrize(
    ("when", "keys"),
    [
        ('disease == "bleed"', {}),
        ('disease in ("bleed", "dead")', {}),
        ('disease == "bleed"', CYCLES | {"order": ("treatment", "disease")}),
    ],
)
def test_a_condition_that_would_miss_the_state_gets_a_warning(when, keys):
    model = bleeding(when, **keys)
    assert [w for w in model.warnings if "misses the patients who leave 'bleed'" in w.cause]
    assert "stopped" not in set(simulate(model, 200).event_counts.query("events > 0")["to"])


@pytest.mark.parametrize(
    ("when", "keys", "years"),
    [
        ("bled", {}, -np.expm1(-3) / 0.6),
        ('disease == "bleed"', {"order": ("treatment", "disease")}, -np.expm1(-3) / 0.6),
        ("bled", CYCLES, np.exp(-0.6 * np.arange(5)).sum()),
    ],
)
def test_a_tracker_or_an_earlier_process_stops_treatment_at_the_bleed(when, keys, years):
    model = bleeding(when, **keys)
    assert not [w for w in model.warnings if "misses" in w.cause]
    row = simulate(model, 20_000).summary.iloc[0]
    assert_within_error(row["cost"], years, row["cost_se"])
