"""The shipped examples of sequences, screening and weighted cycles."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import SCENARIOS, assert_within_error, simulate


def test_sick_sicker_gives_its_published_figures():
    summary = simulate(SCENARIOS / "sick_sicker.yaml", engine="cohort").summary
    assert summary["cost"].round().tolist() == [151_580, 284_805, 259_100, 378_875]
    assert summary["qalys"].round(3).tolist() == [20.711, 21.499, 22.184, 23.137]


@pytest.mark.slow
def test_arthritis_gives_the_results_of_its_24_sequences_written_out():
    short, long = (
        simulate(path, 100, sampling="random").summary
        for path in (
            SCENARIOS / "arthritis_sequences.yaml",
            Path(__file__).with_name("arthritis_written_out.yaml"),
        )
    )
    assert len(short) == 24
    pd.testing.assert_frame_equal(short[long.columns], long, rtol=1e-9)


def screening_by_quadrature():
    """Cancers found, overdiagnoses, years of lead time and deaths averted, for a woman of 40."""
    table = pd.read_csv(SCENARIOS / "data" / "italy_2002.csv").query("sex == 'female'")
    step = 0.01
    ages = np.arange(40 + step / 2, 100, step)
    dying = -np.log1p(-table.set_index("age").loc[ages.astype(int), "qx"].to_numpy())
    onset = np.select([ages < 50, ages < 65], [0.0015, 0.003], 0.0045)
    alive, well = (np.exp(-(rate.cumsum() - rate / 2) * step) for rate in (dying, onset))
    screens, totals = np.arange(50, 75, 2), np.zeros(4)
    for screen in screens:
        missed = ((ages[:, None] < screens) & (screens < screen)).sum(axis=1)
        silent = np.exp(-0.25 * abs(screen - ages))  # Not yet clinical, before or after it.
        found = 0.8 * (well * onset * silent * 0.2**missed)[ages < screen].sum() * step
        later = (alive * silent * step)[ages > screen]
        fatal = 0.45 * 0.25**2 * (ages - screen)[ages > screen]
        reached = np.exp(-dying[ages < screen].sum() * step)
        after = [reached, later @ dying[ages > screen], later.sum(), -0.4 * later @ fatal]
        totals += found * np.array(after)
    return totals


def test_screening_outcomes_match_quadrature():
    table = simulate(SCENARIOS / "cancer_screening.yaml", 100_000).outcome_comparisons
    expected = screening_by_quadrature()
    assert_within_error(table["incremental_value"], expected, table["incremental_value_se"])
    assert (table["incremental_value_se"] < 0.07 * abs(expected)).all()
