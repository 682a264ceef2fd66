"""Six-monthly surveillance for liver cancer, added to the cirrhosis model as a Python process.

    python docs/examples/surveillance.py

Every figure that this file adds is an assumption.
"""

from collections.abc import Generator

import simpy

import microsim
from microsim import Parameter, Patient, Strategy

ASSUMED = {"sensitivity": 0.7, "hr_if_early": 0.5, "cost_scan": 80, "cost_early_treatment": 12_000}
MONTHS_BETWEEN_SCANS = 6
MONTHS_STILL_EARLY = 12


def ultrasound(env: simpy.Environment, patient: Patient) -> Generator[simpy.Event, None, None]:
    """Scan until a cancer is found. One found early is treated, which lowers its hazard."""
    while True:
        yield env.timeout(MONTHS_BETWEEN_SCANS)
        patient.add_cost("ultrasound", patient["cost_scan"])
        if patient.state("disease") == "hcc" and patient.uniform("scan") < patient["sensitivity"]:
            if patient.time_in_state("disease") < MONTHS_STILL_EARLY:
                patient.add_cost("early treatment", patient["cost_early_treatment"])
                patient.set(found_early=1)
            return


def surveillance_model() -> microsim.Model:
    base = microsim.load(microsim.examples()["cirrhosis_progression"]).scenario
    parameters = base.parameters | {
        k: Parameter(value=v, source="assumption") for k, v in ASSUMED.items()
    }
    untreated = base.value_of("hr_hcc_death")
    parameters["hr_hcc_death"] = f"({untreated}) * (hr_if_early if found_early else 1)"
    changes = {
        "name": "Six-monthly ultrasound in cirrhosis",
        "description": "Bartolomeo et al. 2011, with surveillance that is all assumed.",
        "parameters": parameters,
        "trackers": {"found_early": 0},
        "strategies": {"none": Strategy(), "surveillance": Strategy()},
        "compare": None,
    }
    model = microsim.build(microsim.Scenario(**(dict(base) | changes)))
    return model.with_process(ultrasound, strategies=["surveillance"])


if __name__ == "__main__":
    results = microsim.run(surveillance_model())
    results.save("outputs")
    print(results.incremental[["strategy", "cost", "qalys", "icer", "icer_se"]])
