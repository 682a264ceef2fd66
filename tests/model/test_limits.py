import numpy as np
import pytest
from support import ROOT, after, exponential, mortal, one_process

import microsim

QUEUE = ROOT / "tests" / "analyses" / "models" / "transplant_list.yaml"


def test_a_model_past_a_limit_is_refused_before_it_is_compiled():
    """Compiling would also report the unknown name."""
    with pytest.raises(microsim.InputError, match=r"^processes: .* limit of 10,000 states"):
        one_process({str(number): {"utility": "unknown"} for number in range(10_001)})
    with pytest.raises(microsim.InputError, match=r"^strategies: 501 strategies pass the limit"):
        mortal(exponential("unknown"), strategies={str(number): {} for number in range(501)})


def test_too_many_patients_are_refused():
    with pytest.raises(microsim.InputError, match="limit of 10,000,000,000"):
        microsim.run(mortal(exponential(1)), patients=10**10)
    with pytest.raises(microsim.InputError, match="Run more replications instead"):
        microsim.run(QUEUE, patients=10**6 + 1)


@pytest.mark.parametrize(("patients", "warnings"), [(50, 0), (60, 1)])
def test_changing_how_many_compete_is_pointed_out(cli, tmp_path, patients, warnings):
    options = ("--replications", 2, "--jobs", 1, "--no-report", "--out", tmp_path)
    assert cli("run", QUEUE, "--patients", patients, *options).err.count("compete for") == warnings
    results = microsim.run(QUEUE, patients=patients, replications=2, jobs=1)
    assert len(results.model.warnings) == warnings


@pytest.mark.parametrize("seed", range(10))
def test_the_states_on_circles_are_those_that_can_reach_themselves(seed):
    moves = np.random.default_rng(seed).random((12, 12)) < 0.12
    states = {
        f"s{i}": {"transitions": [after(1, f"s{j}") for j in np.flatnonzero(row)]}
        for i, row in enumerate(moves)
    }
    paths = sum(np.linalg.matrix_power(moves.astype(int), steps) for steps in range(1, 13))
    [process] = one_process(states).arms[0].processes
    assert process.on_circles() == set(np.flatnonzero(np.diag(paths)))
