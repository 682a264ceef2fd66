"""Refuse a Python process that does not give the same patients twice."""

from __future__ import annotations

import pickle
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
    """Simulate a few patients twice with each set of processes, and raise `InputError` if they
    differ.

    Each worker would get a copy of a user's own generator, and so repeat the others' patients.
    Copies of the processes are run, so that whatever they record is left alone.
    """
    size = min(whole.patients, _PATIENTS)
    block = replace(whole, patients=size, positions=range(size))
    for names, arm in {
        tuple(arm.user_processes): arm for arm in arms if arm.user_processes
    }.items():
        try:
            trial = replace(arm, user_processes=cloudpickle.loads(packed(arm.user_processes)))
        except (pickle.PicklingError, TypeError):
            continue  # It holds something such as an open file, and so can go to no worker.
        try:
            first, second = SIMPY.run(trial, block), SIMPY.run(trial, block)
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
