"""A value that reads what it cannot know is told what that is, and what to do."""

import pytest
from support import exponential, mortal

from microsim import InputError

RATE = exponential(0.1)


@pytest.mark.parametrize(
    ("keys", "reading", "remedy"),
    [
        ({"trackers": {"egfr": "60 - time"}}, "the running clock `time`", "'egfr' to `parameters`"),
        (
            {"population": {"egfr": "60 - lost"}, "parameters": {"lost": "3 * time"}},
            "a running clock through the parameter 'lost'",
            "a parameter may read a running clock",
        ),
        ({"trackers": {"a": 1, "b": "a"}}, "the tracker 'a'", "parameters and attributes."),
        ({"trackers": {"a": 'p == "alive"'}}, "the state of the process 'p'", "and attributes."),
        ({"population": {"age": 50}, "horizon": "90 - age"}, "the attribute 'age'", "numbers"),
        ({"hazard": exponential("time_in_state")}, "clock `time_in_state`", "`hazard_ratio`"),
        (
            {"hazard": {"family": "fixed", "time": 1}, "transition": {"when": "time > 2"}},
            "the running clock `time`",
            "only `to` and `when`",
        ),
        ({"state": {"utility": {"steps": {0: 1, "time": 0}}}}, "clock `time`", "or a tracker."),
    ],
)
def test_what_was_read_is_named(keys, reading, remedy):
    with pytest.raises(InputError) as caught:
        mortal(**{"hazard": RATE} | keys)
    (problem,) = caught.value.problems
    assert f"{reading}, but" in problem.cause and remedy in problem.remedy
