"""Two spellings of one model give every patient the same life.

The engines share the compiled model, so their agreement cannot show a fault in the compiler.
"""

import copy
import json
import random
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from respelling import RESPELLINGS, random_scenario, split_off
from support import build

import microsim
from microsim.engines.block import Block
from microsim.engines.protocol import VECTOR
from microsim.outcomes.valuation import Valuation

SEEDS = st.integers(0, 10**9)
ALL = pytest.mark.parametrize("respell", RESPELLINGS, ids=lambda respell: respell.__name__)
CYCLES = pytest.mark.parametrize("cycles", [False, True], ids=["continuous", "cycles"])


def examples(count):
    """A seed has no simpler form, so a failure is not shrunk."""
    phases = [Phase.generate]
    return settings(
        max_examples=count, derandomize=True, database=None, deadline=None, phases=phases
    )


def totals(model):
    """Each of 30 patients' life-years, QALYs and cost."""
    arm = model.arms[0]
    with np.errstate(all="ignore"):
        return Valuation(arm, VECTOR.run(arm, Block(1, 30, 1, range(30)))).totals_alone()


def assert_same_answer(respell, cycles, seed):
    rng = random.Random(seed)
    scenario = random_scenario(rng, cycles)
    respell(other := copy.deepcopy(scenario), rng)
    np.testing.assert_allclose(totals(build(**other)), totals(build(**scenario)), rtol=1e-7)


@ALL
@CYCLES
@examples(8)
@given(seed=SEEDS)
def test_respelling_changes_nothing(respell, cycles, seed):
    assert_same_answer(respell, cycles, seed)


@pytest.mark.slow
@ALL
@CYCLES
@examples(40)
@given(seed=SEEDS)
def test_respelling_changes_nothing_in_many_models(respell, cycles, seed):
    assert_same_answer(respell, cycles, seed)


@CYCLES
@examples(8)
@given(seed=SEEDS)
def test_splitting_the_file_changes_nothing(cycles, seed):
    rng = random.Random(seed)
    scenario = random_scenario(rng, cycles)
    whole = totals(build(**scenario))
    with tempfile.TemporaryDirectory() as folder:
        change = split_off(scenario, rng) | {"extends": "base.yaml"}
        for name, part in (("base", scenario), ("change", change)):
            Path(folder, f"{name}.yaml").write_text(json.dumps(part), "utf-8")
        np.testing.assert_allclose(totals(microsim.load(Path(folder, "change.yaml"))), whole)
