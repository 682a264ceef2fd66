"""Data frames and fits in place of files, and saving a model that has them."""

import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_within_error, exponential, mortal, simulate

import microsim
from microsim import Attribute, Cohort, Hazard, InputError, Joint, Process, Scenario, State, Table

DATA = microsim.examples()["colon_adjuvant"].parent / "data"
MONTHS = pd.DataFrame({"time": [6, 12, 18, 24, 30, 54] * 5, "event": 1})
SMALL = {"patients": 50, "replications": 2, "jobs": 1}


@pytest.fixture(scope="module")
def trial():
    return pd.read_csv(DATA / "colon_patients.csv").assign(x=lambda rows: rows.index % 3 / 7)


@pytest.fixture(scope="module")
def fit():
    return microsim.fit_survival(MONTHS, time_unit="months", families="exponential").model()


def assert_identical(first, second, without=()):
    """Every table of a run and of a PSA is the same to the last digit."""
    results = [microsim.run(model, **SMALL).tables() for model in (first, second)]
    for model, tables in zip((first, second), results, strict=True):
        psa = microsim.psa(model, 6, patients=10, jobs=1)
        tables |= {"draws": psa.draws, "parameter_draws": psa.parameter_draws}
        # A saved fit gives the checksum of the file to which its data frame was written.
        tables["inputs"] = tables["inputs"].replace(r"SHA-256 \w+", "", regex=True)
    assert results[0].keys() == results[1].keys()
    for name in results[0].keys() - set(without):
        pd.testing.assert_frame_equal(
            results[0][name], results[1][name], check_exact=True, obj=name
        )


def from_frames(fit):
    random = np.random.default_rng(1)
    people = pd.DataFrame({"age": random.uniform(50, 80, 30), "male": random.random(30) < 0.5})
    people["twice"] = 2 * people["age"]
    life = pd.DataFrame({"age": range(111), "qx": np.linspace(0.001, 0.4, 111)})
    norms = pd.DataFrame({"norm": [0.9, 0.7]}, index=pd.Index([0, 70], name="age"))
    alive = State(
        utility="norm(current_age) * u",
        costs={
            "care": {
                "clock": "model",
                "file": pd.DataFrame({"time": [0, 2], "cost": [1.125, 2.375]}),
            },
            "drug": "price",
        },
        transitions=[
            {"to": "dead", "hazard": Hazard(fit=fit), "hazard_ratio": {"steps": {0: 0.5, 1.5: 1}}},
            {"to": "dead", "hazard": Hazard(family="life_table", file=life, sex="male")},
            {"to": "dead", "hazard": microsim.hazards.Weibull(1.2, 30), "name": "other"},
        ],
    )
    return Scenario(
        source="assumption",
        horizon=8,
        parameters={"u": 0.8, "price": 0},
        joint={
            "utility": Joint(parameters=["u"], file=pd.DataFrame({"u": random.beta(8, 2, 200)}))
        },
        population={name: Attribute(file=people) for name in people}
        | {"lone": Attribute(file=pd.DataFrame({"lone": [1.125, 2.375]}))},
        tables={"norm": Table(file=norms)},
        processes={"p": Process(start="a", states={"a": alive, "dead": State(death=True)})},
        strategies={"usual": {}, "drug": {"combinations": {"price": range(100, 300, 100)}}},
        validation={
            "trial": Cohort(kind="external", strategy="usual", file=MONTHS, time_unit="months")
        },
    )


def test_attributes_from_one_data_frame_share_a_row_and_the_model_keeps_its_own_copy(fit):
    scenario = from_frames(fit)
    model = microsim.build(scenario)
    scenario.population["age"].file["age"] = 0
    patients = microsim.run(pickle.loads(pickle.dumps(model)), **SMALL).patients
    assert patients["attribute.age"].nunique() > 20
    assert (patients["attribute.twice"] == 2 * patients["attribute.age"]).all()
    assert [warning.code for warning in model.warnings] == ["fitted-to-cohort"]


def test_a_model_of_data_frames_and_its_saved_file_give_identical_tables(fit, tmp_path):
    model = microsim.build(from_frames(fit))
    path = model.save(tmp_path / "model")
    assert path == tmp_path / "model" / "scenario.yaml"
    assert_identical(model, microsim.load(path))
    assert_identical(model, microsim.build(model.scenario), without=["summary", "incremental"])
    microsim.run(model, **SMALL).save(tmp_path / "results", report=False)


@pytest.mark.parametrize("name", ["colon_submission", "hcc_recurrence", "cancer_screening"])
@pytest.mark.slow
def test_a_loaded_model_is_saved_with_its_files_and_changes(name, tmp_path):
    model = microsim.load(microsim.examples()[name], values={"threshold": 1234})
    first = next(
        n for n in model.scenario.parameters if isinstance(model.scenario.value_of(n), float)
    )
    model = model.with_parameters(
        {first: 0.9 * model.scenario.value_of(first) + 0.01}
    ).with_sampling("random")
    assert_identical(model, microsim.load(model.save(tmp_path)))


def test_a_parameter_that_left_its_joint_stays_out_of_it_when_saved(fit, tmp_path):
    model = microsim.build(from_frames(fit))
    changed = model.with_parameters({"u": 0.7})
    assert_identical(changed, microsim.load(changed.save(tmp_path)))
    with pytest.raises(InputError, match=r"joint.utility: a file cannot hold u still"):
        model.with_parameters({"u": 0.8}).save(tmp_path)


def test_saving_names_all_that_cannot_be_saved_and_writes_nothing(tmp_path):
    def visit(env, patient):
        yield env.timeout(1)

    model = mortal(lambda t: 0.1, {"utility": lambda: 1}).with_process(visit)
    with pytest.raises(InputError) as refusal:
        model.save(tmp_path / "model")
    state = "processes.p.states.alive"
    places = {problem.place.item for problem in refusal.value.problems}
    assert places == {"process visit", f"{state}.utility", f"{state}.transitions[1].hazard"}
    assert not list(tmp_path.iterdir())


def test_saving_refuses_a_file_that_has_changed_and_keeps_the_file_that_was_loaded(tmp_path):
    (people := tmp_path / "people.csv").write_text("age\n60\n70\n")
    model = mortal(exponential(0.1), population={"age": {"file": people}})
    loaded = microsim.load(model.save(tmp_path / "first"))
    with pytest.raises(InputError, match="this input would be overwritten"):
        loaded.with_sampling("sobol").save(tmp_path / "first")
    people.write_text("age\n61\n")
    with pytest.raises(InputError, match=r"people.csv has changed"):
        model.save(tmp_path / "second")


@pytest.mark.parametrize(
    "spelt", [lambda f: Hazard(fit=f), lambda f: f, lambda f: f.distribution({})]
)
def test_a_fit_keeps_its_unit_and_its_uncertainty(fit, spelt, tmp_path):
    model = mortal(spelt(fit))
    summary = simulate(model, 5000).summary
    assert_within_error(summary["life_years"], 2 * (1 - math.exp(-5)), summary["life_years_se"])
    fit.write(tmp_path / "exponential.json")
    assert_identical(model, mortal({"fit": tmp_path / "exponential.json"}), without=["inputs"])


def test_a_fit_s_unit_is_never_dropped_silently(fit):
    with pytest.raises(InputError, match="fitted in months, and not years"):
        mortal(microsim.hazards.MixtureCure(0.3, fit.distribution({})))
    bare = fit.model_copy(update={"time_unit": None})
    assert [warning.code for warning in mortal(bare).warnings] == ["unit-assumed"]
    with pytest.raises(InputError, match="does not say in what unit"):
        mortal({"fit": bare})

    def life(env, patient):
        yield env.timeout(patient.sample(fit.distribution({}), "life") / 12)
        patient.move("p", "dead")

    with pytest.warns(UserWarning, match="This time is in months"):
        summary = microsim.run(
            mortal(exponential(0)).with_process(life), **SMALL | {"replications": 10}
        ).summary
    assert_within_error(summary["life_years"], 2 * (1 - math.exp(-5)), summary["life_years_se"])


def test_a_unit_that_was_converted_by_hand_is_not_converted_again(fit):
    own, expected = fit.distribution({}), simulate(mortal(fit), 500).summary["life_years"][0]
    for ratio in ({"time_ratio": 1 / 12}, {"time_ratio": "1 / 12"}, {"hazard_ratio": 12}):
        found = simulate(mortal(own, None, ratio), 500).summary["life_years"][0]
        assert found == pytest.approx(expected)
    with pytest.raises(InputError, match="may or may not convert it to years"):
        mortal(own, None, {"time_ratio": "k"}, parameters={"k": 1 / 12})


def test_none_in_a_typed_object_removes_a_key_of_the_base(tmp_path):
    base = mortal(exponential(0), {"utility": 0.5}).save(tmp_path)
    values = {"processes": {"p": {"states": {"alive": State(utility=None)}}}}
    assert simulate(microsim.load(base, values=values), 2).summary["qalys"][0] == 10


def test_a_frame_with_a_decimal_comma_is_saved_with_its_numbers(tmp_path):
    population = {"x": {"file": pd.DataFrame({"x": [1.125, 2.375]}), "decimal": ","}}
    model = mortal(exponential(0), {"costs": {"c": "x"}}, population=population)
    costs = [simulate(own, 50).summary["cost"][0] for own in (model, model.save(tmp_path))]
    assert 11.25 < costs[0] == costs[1] < 23.75


def test_a_data_frame_is_no_fit_and_a_list_no_values():
    with pytest.raises(InputError, match="a data frame is no fit"):
        mortal({"fit": MONTHS})
    with pytest.raises(InputError, match="a list holds no scenario keys"):
        microsim.build(mortal(exponential(0)).scenario, values=[1])


def test_two_fits_of_one_family_are_drawn_apart_and_one_fit_once(fit):
    other = microsim.fit_survival(
        MONTHS * 1 + [1, 0], time_unit="months", families="exponential"
    ).model()
    moves = [
        {"to": "dead", "hazard": own, "name": str(n)} for n, own in enumerate([fit, other, fit])
    ]
    model = mortal(exponential(0), {"transitions": moves})
    assert [group.label for group in model.uncertainty] == ["exponential", "exponential_2"]


def fitted(kind, trial):
    common = {"arm": "arm", "covariates": "x", "time_unit": "years", "families": "weibull"}
    if kind == "transitions":
        events = {"recurrence": "recurrence_years:recurrence", "dead": "death_years:death"}
        return microsim.fit_transitions(trial, events=events, **common)
    if kind == "partitioned":
        return microsim.fit_partitioned(
            trial, pfs="recurrence_years:recurrence", os="death_years:death", **common
        )
    visits = pd.DataFrame(
        [
            (n, t, "dead" if t > own else "well", n % 2)
            for n, own in enumerate(trial["death_years"][:80])
            for t in range(5)
            if t - 1 <= own
        ],
        columns=["patient", "time", "state", "x"],
    )
    spec = {
        "kind": "continuous",
        "time_unit": "years",
        "transitions": {"well": ["dead"]},
        "covariates": ["x"],
    }
    return microsim.fit_panel(spec, visits)


@pytest.mark.parametrize("kind", ["transitions", "partitioned", "panel"])
def test_a_fit_gives_the_model_that_its_files_give(kind, trial, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fits = fitted(kind, trial)
    first = next(iter(fits.to_model().scenario.processes["disease"].states))
    values = {
        "source": "assumption",
        "processes": {"disease": {"states": {first: State(utility=0.8)}}},
    }
    model = fits.to_model(values)
    assert not list(tmp_path.iterdir())
    fits.save("fitted", report=False)
    assert_identical(model, microsim.load("fitted/scenario.yaml", values=values))
    assert_identical(model, microsim.load(model.save("saved")))
    assert {"assumption", "sourced"} <= set(microsim.run(model, **SMALL).inputs["basis"])


def test_a_survival_fit_gives_a_model_with_a_strategy_for_each_level(trial):
    fits = microsim.fit_survival(
        trial, "death_years", "death", by="arm", families="exponential", horizon=20
    )
    summary = simulate(fits.to_model(), 5000).summary.set_index("strategy")
    for arm, rows in trial.groupby("arm"):
        rate = rows["death"].sum() / rows["death_years"].sum()
        own = summary.loc[arm]
        assert_within_error(own["life_years"], -math.expm1(-20 * rate) / rate, own["life_years_se"])
    with pytest.raises(InputError, match="`to_model`"):
        microsim.run(fits)
    with pytest.raises(InputError, match=r"Hazard.fit: .*fits.model"):
        Hazard(fit=fits)


def test_a_dictionary_is_built_and_may_extend_a_file():
    keys = {
        "horizon": np.int64(1),
        "processes": {"p": {"start": "a", "states": {"a": {"utility": None}}}},
    }
    assert microsim.run(keys, patients=2).summary["qalys"][0] == 1
    base = microsim.examples()["illness_death"]
    assert (
        microsim.build({"extends": base, "horizon": 3}).strategies == microsim.load(base).strategies
    )
    with pytest.raises(InputError, match=r"horizn: unknown key 'horizn'. Did you mean 'horizon'"):
        microsim.build({"horizn": 1, "processes": keys["processes"]})


def test_a_copy_that_was_edited_is_checked_again():
    scenario = mortal(exponential(1)).scenario.model_copy(update={"time_unit": "yeers"})
    with pytest.raises(InputError, match="time_unit: 'yeers' is not known"):
        microsim.build(scenario)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: State(utilty=1), "State.utilty: unknown key 'utilty'. Did you mean 'utility'?"),
        (lambda: State(costs=5), "State.costs: 5 does not fit here. Give each cost a category"),
        (lambda: State(transitions=[{}]), "State.transitions[1].to: the key 'to' is missing"),
        (lambda: State(utility=MONTHS), "a DataFrame does not fit here. Give a number or an"),
        (lambda: Hazard(time_unit="year"), "'year' is not known. Did you mean 'years'?"),
    ],
)
def test_a_constructor_s_error_reads_like_a_file_s(make, message):
    with pytest.raises(InputError) as refusal:
        make()
    assert message in str(refusal.value)


def test_an_error_in_a_data_frame_names_the_key_and_the_column():
    with pytest.raises(InputError, match=r"(?s)the data frame of population.age.*'age'"):
        mortal(exponential(1), population={"age": {"file": MONTHS}})


@pytest.mark.slow
def test_mypy_catches_a_misspelt_key_and_takes_functions_and_frames(tmp_path):
    from mypy import api

    (script := tmp_path / "script.py").write_text(
        "from pathlib import Path\nimport microsim as m\n"
        "m.Transition(to='a', hazard=lambda t: t, hazard_ratio=lambda age: age)\n"
        "m.Attribute(file=Path('a.csv'))\nm.Strategy(combinations={'a': range(3)})\n"
        "m.State(utilty=0.8)\n"
    )
    root = Path(microsim.__file__).parents[1]
    options = ["--config-file=", "--follow-imports=silent", f"--cache-dir={tmp_path / 'cache'}"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MYPYPATH", str(root))
        lines = api.run([*options, str(script)])[0].splitlines()
    errors = [line for line in lines if ": error:" in line]
    assert len(errors) == 1
    assert 'script.py:6: error: Unexpected keyword argument "utilty"' in errors[0]
