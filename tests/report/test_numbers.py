"""The formats that fits, studies and analyses share."""

import math

import pytest

from microsim.report.numbers import p_cell, p_text, significant


@pytest.mark.parametrize(
    ("value", "plain", "with_zeros"),
    [
        (0.5, "0.5", "0.5000"),
        (-12.3456, "-12.35", "-12.35"),
        (999.96, "1,000", "1,000"),
        (123456.7, "123,457", "123,457"),
        (math.inf, "inf", "inf"),
        (math.nan, "", ""),
    ],
)
def test_significant_figures_keep_the_whole_part(value, plain, with_zeros):
    assert (significant(value), significant(value, zeros=True)) == (plain, with_zeros)


def test_a_p_value_is_never_shown_as_zero():
    assert list(map(p_cell, (0.0004, 0.0421, math.nan))) == ["< 0.001", "0.042", ""]
    assert list(map(p_text, (0.0004, 0.0421, math.nan))) == ["p < 0.001", "p = 0.042", ""]
