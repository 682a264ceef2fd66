"""What makes a scenario a cycle model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, TypeAlias

from pydantic import Field

from microsim.scenario.schema.basics import Number, Part, Sourced, either


class Weights(Part):
    """Weights for the boundaries between cycles, with a pattern that repeats between the first
    boundary and the last: `{first: 1/3, repeat: [2/3, 4/3], last: 1/3}`."""

    first: Number
    """The weight of time 0."""
    repeat: list[Number] = Field(min_length=1)
    """The weights of the boundaries after time 0, used in turn and then again."""
    last: Number
    """The weight of the horizon."""


if TYPE_CHECKING:
    AnyWeights: TypeAlias = list[float | str] | Weights
else:
    AnyWeights = either(list[Number], Weights, list[Number])


class Cycle(Sourced):
    """Makes the scenario a cycle (Markov) model, in which transitions happen only at the end of
    each cycle.

    The horizon must be a whole number of cycles, and the transitions at the horizon are included.
    Processes make their transitions in the order of the file, and each sees those made before it. A
    transition with only `when` is tried at each boundary, after all the processes.

    A transition with a `hazard` happens in a cycle from t - u to t with probability 1 - exp(H(t -
    u) - H(t)). A state's hazards compete, and share their total in proportion. Cost rates are still
    for a year, whatever the cycle's length. Lump sums are paid at their own time, so one at time 0
    is neither halved nor discounted.

    A transition whose `fixed` time has come takes the patients whom the state's other transitions
    leave, as `probability: rest` does. An `immediate` transition still happens on entry.
    """

    merges = True

    length: Number
    """The length of a cycle, in `time_unit`. It may be a fraction, such as `1/12`."""
    counting: Literal["start", "end", "half", "all", "simpson"] = "half"
    """Which states give a cycle its life-years, QALYs and cost rates, and when they are discounted.

    - `start`: the states at the cycle's start, discounted at its start.
    - `end`: the states after its transitions, discounted at its end.
    - `half`: half of each, discounted at its middle. This is the half-cycle correction.
    - `all`: every boundary in full, from 0 to n, which is one cycle more than the horizon. Each is
      discounted at its own time.
    - `simpson`: the boundaries weighted 1/3, 4/3, 2/3, ..., 1/3, each discounted at its own time.
      An odd number of cycles ends with the 3/8 rule.
    """
    weights: AnyWeights | None = None
    """In place of `counting`: how many cycles each boundary stands for, from time 0. A list has n +
    1 weights for n cycles."""
    approximates: bool = False
    """Whether the cycles only stand in for continuous time, as those of `--cycle-length` do.
    Results then say so, the counting is `half`, and the last cycle may be short. `calibrate` and
    `Model.save` write it."""
