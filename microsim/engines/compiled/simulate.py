"""Run a block of patients through the compiled kernel."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from microsim.engines.compiled import cache
from microsim.engines.compiled.image import Image, routines_in
from microsim.engines.compiled.kernel import Kernel, Slots
from microsim.engines.compiled.records import Column, Log
from microsim.engines.compiled.strategy import StrategyWriter
from microsim.engines.history import History, Wanted, Worth
from microsim.engines.patients import Patients
from microsim.engines.scalar.routine import Key, Routine
from microsim.errors import InputError, Place
from microsim.model.ir.arm import Arm
from microsim.model.ir.scopes import DEATH, DRAW

_CALL = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p, *[ctypes.c_double] * 2)
_DEATHS_ALONE = Wanted(rows=False, worth=False)


class UnfinishedError(Exception):
    """The kernel met an invalid value or a limit, which it leaves to another engine."""


def simulate(arm: Arm, patients: Patients, wanted: Wanted) -> History | Worth:
    """What is wanted of these patients. Raises `UnfinishedError` where another engine must tell."""
    if DEATH in arm.reads:  # Keyed numbers give the same path again, once its end is known.
        death = _program(arm.prolonged).followed(patients, _DEATHS_ALONE).death
        patients = replace(patients, values=patients.values | {DEATH: death})
    program = _program(arm)
    kernel = program.followed(patients, wanted)
    if not (log := kernel.log):
        return program.worth(patients, kernel)
    rows = slice(log.rows)
    recorded = (*log.states, *(column.values for column in log.columns))
    return History(
        patients,
        log.patient[rows],
        log.branch[rows],
        log.time[rows],
        log.end[rows],
        {name: column[rows] for name, column in zip(arm.recorded, recorded, strict=True)},
        kernel.death,
        worth=program.worth(patients, kernel) if wanted.worth else None,
    )


def seconds_to_start(arms: Sequence[Arm]) -> float:
    """About how long it will take to compile or load all that these arms need."""
    strategies = (_program(arm).writer.strategy for arm in arms)
    return cache.seconds_to_compile(each for own in strategies for each in routines_in(own))


def _program(arm: Arm) -> _Program:
    """The arm's program. Its records hold the patient at hand, so each thread has its own.

    It is kept among the arm's cached values, which are left behind when the arm is pickled.
    """
    kept = vars(arm).setdefault("_programs", threading.local())
    if not hasattr(kept, "program"):
        kept.program = _Program(arm)
    return kept.program  # type: ignore[no-any-return]


def _code_of(routine: Routine) -> int:
    try:
        from microsim.engines.compiled.compiler import code_of  # numba is slow to import.
    except ImportError as error:  # It refuses a NumPy that is newer than itself, for example.
        cause = f"the compiled engine needs numba, which cannot be loaded ({error})"
        remedy = "Update it with pip, or use the vector engine."
        raise InputError.at(Place(item="engine"), cause, remedy) from None
    return code_of(routine)


class _Program:
    """An arm's records, which are compiled and laid out in memory when they are first run."""

    def __init__(self, arm: Arm) -> None:
        self.arm, self.writer = arm, StrategyWriter(arm)
        self._positions: dict[str, int] = {}
        self._rows_a_patient = 4.0

    @cached_property
    def _image(self) -> Image:
        return Image(self.writer.strategy, _code_of, self._positions)

    @cached_property
    def _slots(self) -> Slots:
        memory, by_draw = self._image.memory.view(float), self._image.by_draw
        positions = np.array(list(by_draw), np.intp)
        return Slots(memory, positions, np.array(list(by_draw.values())).T.ravel())

    def followed(self, patients: Patients, wanted: Wanted) -> Kernel:
        """The kernel's record, once it has followed these patients."""
        while True:
            kernel = self._kernel(patients, wanted)
            image = Image(kernel, _code_of, self._positions, beside=self._image)
            values = np.zeros(len(self._positions))
            rows = _CALL(_code_of(kernel))(image.address, values.ctypes.data, 0, 0)
            with np.errstate(all="ignore"):
                if not np.isfinite(rows + kernel.totals.sum()):
                    raise UnfinishedError
            if not kernel.log:
                return kernel
            kernel.log.rows, self._rows_a_patient = int(rows), rows / len(patients)
            if rows <= len(kernel.log.time):  # Otherwise it is now known how much room they need.
                return kernel

    def _kernel(self, patients: Patients, wanted: Wanted) -> Kernel:
        arm, count, given, slots = self.arm, len(patients), patients.values, self._slots
        states = [process.state_variable for process in arm.processes]
        entries = [process.entry_variable for process in arm.processes]
        read = given.keys() & {*self._positions, *arm.recorded} - {*states, *entries}
        until = np.full(count * wanted.worth, np.inf)
        if wanted.worth and arm.end_age is not None:
            until = arm.own_horizons(given["age"])
        units = count // wanted.unit if wanted.unit else 0
        return Kernel(
            self.writer.strategy,
            slots,
            np.ascontiguousarray(patients.keys),
            given[DRAW] if arm.drawn else np.zeros(0, np.intp),
            tuple(given[name] for name in states),
            tuple(Column(Key(name), np.ascontiguousarray(given[name], float)) for name in read),
            until,
            np.empty(count),
            np.empty((len(self.writer.strategy.totals), len(until))),
            np.zeros((self.writer.accounts, units)),
            units,
            wanted.unit,
            self._log(int(1.1 * self._rows_a_patient * count) + 1000) if wanted.rows else None,
        )

    def _log(self, room: int) -> Log:
        processes = len(self.arm.processes)
        patient, branch, *states = (np.empty(room, np.intp) for _ in range(2 + processes))
        columns = (Column(Key(name), np.empty(room)) for name in self.arm.recorded[processes:])
        return Log(patient, branch, np.empty(room), np.empty(room), tuple(states), tuple(columns))

    def worth(self, patients: Patients, kernel: Kernel) -> Worth:
        accounts, processes = kernel.accounts, self.writer.strategy.processes
        health = [
            [(accounts[state.account], accounts[state.account + 1]) for state in process.states]
            for process in processes
        ]
        costs = [
            [(state, category, accounts[row], factor) for state, category, row, factor in own]
            for own in self.writer.costs
        ]
        return Worth(patients, kernel.totals, health, costs)
