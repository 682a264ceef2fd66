"""Refuse a Python process that does not give the same patients twice."""

from __future__ import annotations

from dataclasses import replace

import cloudpickle
import numpy as np

from microsim.engines.block import Block
from microsim.engines.history import History, first_difference
from microsim.engines.protocol import SIMPY
from microsim.engines.simpy.user_processes import ProcessError
from microsim.errors import InputError, Place, listing
from microsim.model.ir.arm import Arm
from microsim.runs.own_code import packed

_PATIENTS = 100


def require_repeatable(arms: tuple[Arm, ...], whole: Block) -> None:
    """Simulate a few patients with a fresh copy of each set of processes, and with a copy that has
    run another replication. Raises `InputError` if they differ.

    Each worker would get a copy of a user's own generator, and so repeat the others' patients.
    What a copy records in memory is thrown away, but what it prints or writes is not.
    """
    size = min(whole.patients, _PATIENTS)
    block = replace(whole, patients=size, replications=2, positions=range(size))
    other = replace(block, positions=range(size, 2 * size))
    distinct = {tuple(arm.user_processes): arm for arm in arms if arm.user_processes}
    for names, arm in distinct.items():
        try:
            data = packed(arm.user_processes)
            fresh, used = (replace(arm, user_processes=cloudpickle.loads(data)) for _ in range(2))
        except Exception:
            continue  # It holds something such as a lock, and so can go to no worker.
        try:
            first, _, second = (
                SIMPY.run(fresh, block),
                SIMPY.run(used, other),
                SIMPY.run(used, block),
            )
        except (InputError, ProcessError):
            continue  # The run reports it, with the user's own lines, which a copy lacks.
        if first_difference(first, second) or not _same_payments(first, second):
            cause = "the same patients have other histories when they are simulated again"
            remedy = (
                "Take random numbers only from `patient.uniform` and `patient.sample`, and keep "
                "nothing from one replication to the next."
            )
            raise InputError.at(Place(item=f"process {listing(names)}"), cause, remedy)


def _same_payments(a: History, b: History) -> bool:
    return a.payments.keys() == b.payments.keys() and all(
        np.array_equal(amounts, b.payments[key]) for key, amounts in a.payments.items()
    )
