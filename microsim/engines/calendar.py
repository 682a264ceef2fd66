"""Poisson arrivals over calendar time, of patients and of supplies."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from microsim.engines.randomness.streams import patient_keys, uniforms
from microsim.errors import InputError
from microsim.model.ir.arm import Arm
from microsim.model.ir.quantities import Steps
from microsim.model.ir.scopes import Scope
from microsim.numeric import Floats

MAX_SUPPLIED = 20_000_000
MAX_ARRIVING = 2_000_000
"""These are the most units and patients that may be expected in one replication."""


class StreamKey(NamedTuple):
    """What decides the random numbers of one Poisson process."""

    seed: int
    replication: int
    stream: str


def span(arm: Arm) -> tuple[float, float]:
    """The first and last calendar time, in model time, at which anything reported can happen."""
    if arm.arrivals is None:
        return 0.0, arm.horizon
    return -arm.arrivals.warm_up, arm.arrivals.period + arm.horizon


def poisson_times(
    rate: Steps, scope: Scope, start: float, end: float, key: StreamKey, limit: int
) -> Floats:
    """The times of a Poisson process with this rate, from `start` to `end`.

    A schedule's first step covers a warm-up. Raises `InputError` if more than `limit` are expected.
    """
    starts, ends, rates = np.array(list(rate.pieces(scope, start, end)), dtype=float).T
    expected = np.append(0, np.cumsum(rates * (ends - starts)))
    if expected[-1] > limit:
        cause = f"{expected[-1]:,.0f} would arrive in a replication, and the limit is {limit:,}"
        raise InputError.at(
            rate.values[0].place, cause, "Model a smaller region or a shorter time."
        )
    numbers = np.arange(int(expected[-1] + 10 * np.sqrt(expected[-1]) + 50))  # Enough, to 1e-23.
    keys = patient_keys(key.seed, np.full(len(numbers), key.replication), numbers)
    unit = np.cumsum(-np.log(uniforms(keys, key.stream)))
    unit = unit[unit < expected[-1]]
    piece = np.searchsorted(expected, unit, side="right") - 1
    return np.asarray(starts[piece] + (unit - expected[piece]) / rates[piece])


def arrival_times(arm: Arm, scope: Scope, seed: int, replication: int) -> Floats:
    """When each patient arrives. Arrivals go on after the period only if they could compete."""
    assert arm.arrivals
    start, end = span(arm)
    end = end if arm.resources or arm.user_processes else arm.arrivals.period
    times = poisson_times(
        arm.arrivals.rate, scope, start, end, StreamKey(seed, replication, "arrivals"), MAX_ARRIVING
    )
    return np.append(np.zeros(arm.arrivals.initial), times)
