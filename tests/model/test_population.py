import numpy as np
import pytest
from scipy import stats
from support import assert_share, one_process, simulate

import microsim

N = 20_000


def drawn(population, **keys):
    patients = simulate(one_process({"a": {}}, population=population, **keys), N).patients
    return patients.rename(columns=lambda name: name.removeprefix("attribute."))


@pytest.mark.parametrize(
    ("stated", "reference"),
    [
        ({"distribution": "normal", "mean": 60, "sd": 8}, stats.norm(60, 8)),
        (
            {"distribution": "normal", "mean": 60, "sd": 8, "min": 52, "max": 76},
            stats.truncnorm(-1, 2, 60, 8),
        ),
        ({"distribution": "normal", "mean": 0, "sd": 1, "min": 10}, stats.truncnorm(10, np.inf)),
        ({"distribution": "uniform", "min": 2, "max": 5}, stats.uniform(2, 3)),
        ({"distribution": "gamma", "mean": 6, "sd": 3}, stats.gamma(4, scale=1.5)),
        ({"distribution": "beta", "mean": 0.4, "sd": 0.2}, stats.beta(2, 3)),
        (
            {
                "distribution": "lognormal",
                "mean": stats.lognorm(0.5).mean(),
                "sd": stats.lognorm(0.5).std(),
            },
            stats.lognorm(0.5),
        ),
    ],
)
def test_distributions(stated, reference):
    assert stats.kstest(drawn({"x": stated})["x"], reference.cdf).pvalue > 1e-3


def test_attributes_depend_on_each_other_in_any_order():
    patients = drawn(
        {
            "frail": {"distribution": "bernoulli", "p": '0.8 if stage == "late" else 0.1'},
            "stage": {
                "distribution": "categorical",
                "probabilities": {"late": 0.25, "early": "rest"},
            },
        }
    )
    assert_share((patients["stage"] == "late").mean(), 0.25, N)
    assert_share(patients["frail"].mean(), 0.25 * 0.8 + 0.75 * 0.1, N)


def test_a_file_gives_each_patient_one_whole_row(write):
    file = str(write("people.csv", "Age;Sex;smoker\n50,5;F;yes\n70;M;no\n70;M;no\n"))
    population = {name: {"file": file} for name in ("age", "sex", "smoker")} | {
        "male": 'sex == "M"'
    }
    shares = drawn(population)[["age", "sex", "smoker", "male"]].value_counts(normalize=True)
    assert set(shares.index) == {(50.5, "F", 1, 0), (70, "M", 0, 1)}
    assert_share(shares.min(), 1 / 3, N)


def test_a_slip_in_a_numeric_column_is_not_taken_for_a_category(write):
    file = str(write("people.csv", "age\n50\n6O\n70\n"))
    with pytest.raises(
        microsim.InputError, match=r"line 3: column 'age': a value is not a number \('6O'\)"
    ):
        drawn({"age": {"file": file}})


def test_an_impossible_age_stops_the_run():
    states = {"a": {"utility": {"clock": "age", "steps": {0: 1, 50: 0.8}}}}
    model = one_process(
        states, population={"age": {"distribution": "normal", "mean": 20, "sd": 15}}
    )
    with pytest.raises(microsim.InputError, match=r"population.age: the value is -.*takes `min`"):
        simulate(model, 1000)


def test_a_row_that_the_reader_leaves_out_is_warned_of(write):
    file = str(write("people.csv", "id,age\na,50\nb,70\nTotal,120\n"))
    warnings = one_process({"a": {}}, population={"age": {"file": file}}).warnings
    assert any("left out (line 4)" in str(warning) for warning in warnings)
