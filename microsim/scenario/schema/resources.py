"""Shared resources, and the open population that may compete for them."""

from __future__ import annotations

from microsim.scenario.schema.basics import Number, Part, Sourced
from microsim.scenario.schema.process import Rate


class Supply(Part):
    """Units of a resource that arrive at random and are used up, such as donor organs."""

    rate: Rate
    """The mean number of units that arrive in each `time_unit`, as a Poisson process. A unit that
    finds nobody waiting is lost."""


class Resource(Sourced):
    """Something for which patients queue, through a transition's `wait_for`. Give a `supply` or a
    `capacity`.

    Patients who share a resource are not independent, so standard errors come from the spread
    between replications. Use twenty or more.
    """

    merges = True

    supply: Supply | None = None
    """Units that arrive over time and are used up, such as donor organs: `{rate: 20}`."""
    capacity: Number | None = None
    """The number of places, such as beds. A patient holds a place until they die or leave the state
    that it led to. It may be 0 or `.inf`, and a drawn capacity is rounded down."""
    priority: Number | None = None
    """Each patient's priority in the queue. The highest is served first, and equals in order of
    joining. It is worked out again whenever something that it reads changes, but cannot read a
    running clock. Nobody loses a place that they hold. Default: the same for everyone.

    With `arrivals`, `entry_time` counts from each patient's own arrival. To rank patients by the
    calendar time at which they entered the state, use `arrival_time + entry_time`."""


class Arrivals(Sourced):
    """An open population, for queues and budget impact. It takes the place of `run.patients`.

    Each patient is followed for the `horizon` from their own arrival, and their model clock and
    discounting start then. Patients leave the yearly budget totals at their horizon, so keep it
    longer than `warm_up` plus `period`.
    """

    merges = True

    rate: Rate
    """The mean number of patients who arrive in each `time_unit`, as a Poisson process. A
    schedule's first step also covers the warm-up."""
    period: Number | None = None
    """The calendar time that is reported, from 0. Means and curves are of the patients who arrive
    within it. Later arrivals still compete with them for resources. Default: the horizon."""
    warm_up: Number = 0.0
    """How long before calendar time 0 patients begin to arrive, in `time_unit`."""
    initial: Number = 0.0
    """The number of further patients who arrive together at calendar time 0."""
