"""Run a block of patients in one SimPy environment."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import simpy

from microsim.engines.history import History
from microsim.engines.patients import Patients
from microsim.engines.simpy.independent import CyclePatient, PatientProcess, Simulation
from microsim.engines.simpy.interacting import Service
from microsim.engines.simpy.user_processes import FollowUpEnded, ProgrammedPatient
from microsim.model.ir.arm import Arm


@np.errstate(all="ignore")
def simulate(arm: Arm, patients: Patients) -> History:
    """The patients' histories. Where they interact, they must be one whole replication."""
    if arm.interacts:
        return _together(arm, patients)
    simulation = Simulation(arm, patients)
    for patient in simulation.enrol(CyclePatient if arm.cycle else PatientProcess):
        patient.begin()
        simpy.Process(simulation.env, patient.live())
        simulation.env.run()  # One after another, so that no more than one waits in memory.
    return simulation.history()


def _together(arm: Arm, patients: Patients) -> History:
    service = Service(arm, patients)
    lives = []
    for patient in service.enrol(ProgrammedPatient):
        # Later arrivals are there only to compete, so the run need not wait for them.
        if patient.arrival < service.period:
            lives.append(service.env.process(patient.live()))
        elif service.contending:
            service.env.process(patient.live())
    service.contenders, done = len(lives), service.env.all_of(lives)
    while not done.triggered:
        with suppress(FollowUpEnded):  # From a process that a user's process started.
            service.env.run(done)
    history = service.history()
    payments = {key: np.zeros(len(history.time)) for key in service.payments}
    for key, entries in service.payments.items():
        rows, amounts = zip(*entries, strict=True)
        np.add.at(payments[key], np.array(rows), amounts)
    queues = {name: pool.log() for name, pool in service.pools.items()}
    return replace(history, payments=payments, queues=queues)
