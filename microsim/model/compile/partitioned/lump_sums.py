"""Warn of lump sums on entering a state that a partitioned process sends everyone through."""

from __future__ import annotations

from microsim.model.arm import Arm
from microsim.model.compile.binder import Binder


def check_lump_sums(binder: Binder, arm: Arm) -> None:
    """A patient is at the same quantile of every curve, so skips a state only where two meet."""
    for partition in arm.partitions:
        (process,) = (each for each in arm.processes if each.name == partition.process)
        for state in process.states:
            amounts = [*state.on_entry.costs.values(), state.on_entry.qalys]
            is_later = state.name in list(partition.curves)[1:]
            if is_later and any(amount and amount.constant != 0 for amount in amounts):
                cause = (
                    f"partitioned curves do not say who dies without entering {state.name}, so "
                    "unless they meet, every patient passes through it and gets this lump sum"
                )
                remedy = (
                    "Multiply it by the share who do enter, such as the share of progression-free "
                    "survival events that are progressions, and then acknowledge this warning."
                )
                path = ("processes", process.name, "states", state.name, "on_entry")
                binder.warn(path, cause, remedy)
