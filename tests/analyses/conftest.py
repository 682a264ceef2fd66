import numpy as np
import pandas as pd
import pytest

SCENARIO = """
    source: assumption
    horizon: 10
    run: {patients: 20000, replications: 1}
    parameters: {onset: 0.2, mortality: 0.1, after: 0.1, old: 0}
    population:
      age: {distribution: uniform, min: 50, max: 90}
      site: {distribution: categorical, probabilities: {colon: 0.5, rectum: 0.5}}
    processes:
      disease:
        start: well
        states:
          well:
            transitions:
              - {to: ill, hazard: {family: exponential, rate: onset * (1 + (age >= 70) * old)}}
              - {to: dead, hazard: {family: exponential, rate: mortality}}
          ill: {transitions: [{to: dead, hazard: {family: exponential, rate: after}}]}
          dead: {death: true}
"""


@pytest.fixture
def scenario(write):
    """Death comes at 0.1 a year whatever happens, and illness at 0.2: `old` times more from 70."""

    def written(more=""):
        return write("scenario.yaml", f"{SCENARIO}    {more}\n")

    return written


@pytest.fixture
def trial():
    """Patients drawn without microsim. Event 0 is censoring, and 1, 2... go with the rates."""

    def draw(n, *rates, seed=1, censoring=12):
        rng = np.random.default_rng(seed)
        times = np.array(
            [rng.uniform(0, censoring, n), *(rng.exponential(1 / r, n) for r in rates)]
        )
        return pd.DataFrame({"time": times.min(axis=0), "event": times.argmin(axis=0)})

    return draw
