"""What `check` says that it understood."""

from support import DEAD, exponential, mortal, one_process

import microsim

FIVE_YEARS = {"family": "fixed", "time": 5}


def test_each_strategys_life_is_given_with_no_discounting():
    model = mortal(
        {"family": "fixed", "time": "months"},
        {"utility": 0.8, "costs": {"drug": "price"}, "on_entry": {"costs": {"test": 500}}},
        time_unit="months",
        horizon=120,
        discount={"costs": 0.05, "effects": 0.05},
        parameters={"months": 60, "price": 0},
        strategies={"old": {}, "new": {"set": {"months": 200, "price": 2000}}},
    )
    shown = str(microsim.check(model))
    assert "old: 5 life-years, mean utility 0.80, cost 100 a year" in shown
    assert "new: 10 life-years (100% alive at the horizon), mean utility 0.80, cost 2,050" in shown


def test_each_attributes_mean_is_given():
    site = {"distribution": "categorical", "probabilities": {"colon": 1, "rectum": 0}}
    model = mortal(FIVE_YEARS, population={"age": 70, "income": 25000, "site": site})
    assert "age 70; income 25,000; site colon 100%, rectum 0%" in str(microsim.check(model))


def test_each_files_rows_and_columns_are_given(write):
    file = write("norms.csv", "age,utility,region\n0,0.9,north\n65,0.5,north\n")
    norms = {"file": str(file), "clock": "age", "key": "age", "value": "utility"}
    model = mortal(FIVE_YEARS, {"utility": norms}, population={"age": 70})
    assert "File norms.csv: 2 rows; reads age, utility; ignores region" in str(
        microsim.check(model)
    )


def test_a_weighted_populations_mean_is_weighted(write):
    file = write("ages.csv", "age,people\n40,0\n80,5\n")
    age = {"file": str(file), "column": "age", "weight": "people"}
    assert "means: age 80\n" in str(microsim.check(mortal(FIVE_YEARS, population={"age": age})))


def test_patients_who_far_outlive_their_age_get_a_warning():
    def warnings(rate, **keys):
        model = mortal(exponential(rate), population={"age": 70}, **{"horizon": 60} | keys)
        return microsim.check(model).warnings

    assert warnings(0.03, horizon={"age": 100})  # exp(-0.9) = 41% reach 100.
    (warning,) = warnings(0.01)
    assert warning.code == "outlives-age" and warning.place.item == "horizon"
    assert not warnings(0.2) and not warnings(0.01, horizon=29)
    assert not warnings(0.01, acknowledge={"horizon": {"outlives-age": "A test of the method."}})


def test_the_young_in_a_population_of_all_ages_are_not_taken_for_the_old():
    dying = {"family": "fixed", "time": "95 - age"}
    model = mortal(dying, population={"age": "uniform(18, 90)"}, horizon=80)
    assert "outlives-age" not in [warning.code for warning in microsim.check(model).warnings]


def test_more_qalys_than_life_years_get_a_warning():
    model = mortal(FIVE_YEARS, {"utility": 0.95, "on_entry": {"qalys": 0.5}})
    (warning,) = microsim.check(model).warnings
    assert "5.25 QALYs in 5 life-years" in warning.cause
    assert not microsim.check(mortal(FIVE_YEARS, {"utility": 1})).warnings


def test_strategies_with_other_patients_each_get_their_means():
    strategies = {"young": {}, "old": {"set": {"start": 80}}}
    keys = {"parameters": {"start": 40}, "population": {"age": "start"}, "strategies": strategies}
    shown = str(microsim.check(mortal(FIVE_YEARS, **keys)))
    assert "means in young: age 40" in shown and "means in old: age 80" in shown


def test_a_horizon_by_age_is_named():
    model = mortal(FIVE_YEARS, horizon={"age": 70}, population={"age": "uniform(60, 69)"})
    assert "simulated patients up to age 70" in str(microsim.check(model))


def test_a_few_patients_do_not_speak_for_a_queue():
    waiting = {"transitions": [{"to": "treated", "wait_for": "beds"}]}
    states = {"waiting": waiting, "treated": {}, "dead": DEAD}
    shown = str(microsim.check(one_process(states, resources={"beds": {"capacity": 100}})))
    assert "depend on the queues" in shown and "mean utility" not in shown


def test_a_leaf_may_hold_the_qalys_of_a_lifetime(write):
    path = write(
        "m.yaml",
        """
        horizon: 1
        tree: {operate: {qalys: 5, to: alive}}
        processes: {p: {start: alive, states: {alive: {}, dead: {death: true}}}}
        """,
    )
    model = microsim.check(path)
    assert "more-qalys-than-years" not in [warning.code for warning in model.warnings]
    assert "6 QALYs" in str(model)
