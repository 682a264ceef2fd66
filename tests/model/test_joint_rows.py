"""A joint distribution that is the rows of a table."""

import numpy as np
import pytest
from support import exponential, mortal

import microsim
from microsim.runs.totals import draw_parameters


@pytest.fixture
def sampled(tmp_path):
    """Simulated: 200 rows in which the second column is the square of the first."""
    rows = "".join(f"{x},{x * x}\n" for x in np.arange(1, 201) / 100)
    (path := tmp_path / "posterior.csv").write_text("a,d[2]\n" + rows)

    def model(a=1, **keys):
        joint = {"file": str(path), "parameters": ["a", "b"], "columns": {"b": "d[2]"}} | keys
        return mortal(exponential("a + b"), parameters={"a": a, "b": 1}, joint={"nma": joint})

    return model


def test_each_draw_is_a_whole_row(sampled):
    drawn = draw_parameters(model := sampled(), 5000, seed=1)
    assert not model.warnings and len(set(drawn["a"])) == 200
    assert drawn["b"] == pytest.approx(drawn["a"] ** 2)


def test_one_way_analysis_takes_a_columns_quantiles(sampled):
    limits = sampled().uncertainty[0].one_way(0, np.array([0.0, 1.0]))
    assert limits.tolist() == [[0.01, 2], [1, 1]]


def test_a_value_on_another_scale_gets_a_warning(sampled):
    assert "95% of its rows are from" in str(*sampled(a=2.7).warnings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"columns": {}}, "'b'"), ({"file": None}, "needs 'file'"), ({"n": 3}, "does not belong")],
)
def test_faults_are_refused(sampled, keys, message):
    with pytest.raises(microsim.InputError, match=message):
        sampled(**keys)
