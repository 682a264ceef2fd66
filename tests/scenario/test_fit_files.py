"""A scenario that names a fit file simulates the fitted curve."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import SCENARIOS, assert_share, assert_within_error, mortal, simulate, survival_at

import microsim
from microsim import InputError
from microsim.analyses.specification.inputs import stated_inputs
from microsim.estimation.survival.api import fit_survival
from microsim.exporting.sheets.layout import TOP
from microsim.model.compile.binder import Binder
from microsim.model.ir.expressions import AttributeValue
from microsim.model.loading import scenario_analysis

GBSG = pd.read_csv(SCENARIOS / "data" / "gbsg.csv").assign(
    arm=lambda data: data["hormon"].map({0: "none", 1: "tamoxifen"})
)
FAMILIES = [
    *("exponential", "weibull", "weibull_ph", "gompertz", "lognormal", "loglogistic", "gamma"),
    *("gengamma", "spline:2", "piecewise", "mixture_cure"),
]
YEARS, N = np.array([1, 3, 8]), 20_000
PATIENT = {"arm": "tamoxifen", "nodes": 6, "grade": 3}


@pytest.fixture(scope="module")
def fits():
    options = {"by": "arm", "covariates": "nodes,grade", "categorical": "grade"}
    return fit_survival(GBSG, "rfstime", "status", families=FAMILIES, time_unit="days", **options)


@pytest.fixture
def file(fits, tmp_path):
    def written(family="weibull", **changes):
        path = tmp_path / "fit.json"
        fits.model(family).write(path)
        fields = json.loads(path.read_text()) | changes
        path.write_text(json.dumps({k: v for k, v in fields.items() if v is not None}))
        return str(path)

    return written


def expected(fit, **changes):
    return fit.distribution(PATIENT | changes).survival(YEARS * 365.25)


def check(model, survival):
    assert_share(survival_at(simulate(model, N), YEARS), survival, N)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_fit_in_days_runs_in_a_scenario_in_years(fits, file, family):
    hazard = {"fit": file(family), "covariates": {"arm": "tamoxifen", "grade": 3}}
    model = mortal(hazard, population={"nodes": "6 + 0 * age", "age": 50})
    check(model, expected(fits.model(family)))
    assert hazard["fit"] in model.files.checksums and not model.warnings


def test_categories_come_from_attributes_in_every_way(fits, file):
    fit = fits.model("weibull")
    arms = {"distribution": "categorical", "probabilities": {"tamoxifen": 0.3, "none": 0.7}}
    mixture = 0.3 * expected(fit) + 0.7 * expected(fit, arm="none")
    check(mortal({"fit": file()}, population={"arm": arms, "nodes": 6, "grade": 3}), mixture)
    for arm in ({"tamoxifen": "treated"}, {"none": "1 - treated"}):
        hazard = {"fit": file(), "covariates": PATIENT | {"arm": arm}}
        check(
            mortal(hazard, population={"treated": {"distribution": "bernoulli", "p": 0.3}}), mixture
        )


def test_a_hazard_ratio_multiplies_a_fit_and_the_engines_agree(fits, file):
    hazard = {"fit": file("gengamma"), "covariates": {"arm": "tamoxifen", "grade": 3}}
    model = mortal(hazard, transition={"hazard_ratio": 0.5}, population={"nodes": 6})
    check(model, expected(fits.model("gengamma")) ** 0.5)
    one, other = (simulate(model, 50, engine).events["time"] for engine in ("simpy", "vector"))
    np.testing.assert_allclose(one, other, 1e-9)


@pytest.mark.parametrize("family", ["weibull", "spline:2", "piecewise", "mixture_cure"])
def test_coefficients_may_differ_from_patient_to_patient(fits, file, monkeypatch, family):
    def estimates(self, label, values, path):
        *others, last = values.values()
        drawn = AttributeValue("drawn")
        return [*(drawn * 0 + value for value in others), drawn * last]

    monkeypatch.setattr(Binder, "estimates", estimates)
    drawn = {"drawn": {"distribution": "bernoulli", "p": 0.5}}
    model, fit = (
        mortal({"fit": file(family), "covariates": PATIENT}, population=drawn),
        fits.model(family),
    )
    check(model, (expected(fit) + expected(fit, grade=1)) / 2)


def test_psa_draws_a_fits_coefficients_with_their_covariance(fits, file):
    model, fit = mortal({"fit": file(), "covariates": PATIENT}), fits.model("weibull")
    drawn = microsim.psa(model, draws=1000, patients=2, engine="vector", jobs=1).parameter_draws
    drawn = drawn[[f"fit: {name}" for name in fit.coefficients]]
    errors = np.sqrt(np.diag(fit.covariance))
    assert_within_error(drawn.mean(), [*fit.coefficients.values()], errors / 1000**0.5)
    assert_within_error(drawn.cov(), fit.covariance, np.outer(errors, errors) * 0.002**0.5)


def test_each_draw_of_a_fit_reaches_its_patients(fits, file):
    model = mortal({"fit": file(), "covariates": PATIENT})
    result = microsim.psa(model, draws=10, patients=N, engine="vector", jobs=1)
    drawn = result.parameter_draws.rename(columns=lambda name: name.removeprefix("fit: "))
    shape = np.exp(drawn["log(shape) where arm=tamoxifen"])
    effects = 6 * drawn["effect of nodes"] + drawn["effect of grade=3"]
    scale = np.exp(drawn["log(scale) where arm=tamoxifen"] + effects) / 365.25
    exact = (
        scale * special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, (10 / scale) ** shape)
    )
    se = 5 / N**0.5  # No time between 0 and 10 years has a larger standard deviation.
    assert_within_error(result.draws["qalys"], exact, se, z=3)
    assert exact.std() > 6 * se


def test_files_of_one_name_are_different_fits(fits, tmp_path, monkeypatch):
    labels, original = [], Binder.estimates
    monkeypatch.setattr(
        Binder,
        "estimates",
        lambda s, label, *rest: labels.append(label) or original(s, label, *rest),
    )
    transitions = []
    for folder in ("a", "b", "b/../a"):
        (tmp_path / folder).mkdir(exist_ok=True)
        fits.model().write(path := tmp_path / folder / "fit.json")
        transitions.append({"to": "dead", "hazard": {"fit": str(path), "covariates": PATIENT}})
    mortal(None, {"transitions": transitions})
    assert labels[0] == labels[2] != labels[1]


def test_a_model_keeps_its_fit_when_the_file_is_gone(file, tmp_path):
    hazard = {"fit": file(), "covariates": {"arm": "none", "grade": 1}}
    model = mortal(hazard, parameters={"nodes": 1})
    (tmp_path / "fit.json").unlink()
    years = [
        simulate(m, 500).summary["life_years"][0]
        for m in (model, model.with_parameters({"nodes": 20}))
    ]
    assert years[0] > years[1]


def test_sorting_the_files_keys_changes_nothing(fits, file):
    coefficients = dict(sorted(fits.model("weibull").coefficients.items()))
    check(
        mortal({"fit": file(coefficients=coefficients), "covariates": PATIENT}),
        expected(fits.model("weibull")),
    )


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({}, {"covariates": {"arm": "none", "grade": 1}}, "needs a value for 'nodes'"),
        ({}, {"covariates": PATIENT | {"node": 1}}, "no covariate 'node'. Did you mean 'nodes'"),
        ({}, {"covariates": PATIENT | {"arm": "tam"}}, "'tam' is not a level of 'arm'"),
        ({}, {"covariates": PATIENT | {"grade": 4}}, "4 is not a level of 'grade'"),
        ({}, {"covariates": PATIENT | {"grade": {"2": 1, "3": 1}}}, "add up to 2"),
        ({}, {"covariates": PATIENT | {"grade": {"2": 0}}}, "whether the patient is 1 or 3"),
        ({}, {"covariates": PATIENT | {"nodes": "time"}}, "running clock"),
        ({}, {"shape": 2}, "'shape' does not belong to a fitted hazard"),
        ({}, {"time_unit": "years"}, "the fit is in days"),
        ({}, {"fit": "nowhere.json"}, "no such file"),
        ({"time_unit": None}, {}, "does not say in what unit"),
        ({"late_entry": True}, {}, "Give the transition a `clock`"),
        ({"format": 2}, {}, "format"),
        ({"by": None}, {}, "the coefficients should be"),
        ({"covariance": [[1.0]]}, {}, "a row and a column for each"),
        ({"covariance": (-np.eye(7)).tolist()}, {}, "positive definite"),
    ],
)
def test_misuse_is_refused(file, changes, keys, message):
    with pytest.raises(InputError, match=message):
        mortal({"fit": file(**changes), "covariates": PATIENT} | keys)


def test_a_name_that_is_also_a_level_is_not_taken_for_that_level(fits, file):
    def model(arm):
        given = {"tamoxifen": {"distribution": "bernoulli", "p": 0.3}}
        return mortal({"fit": file(), "covariates": PATIENT | {"arm": arm}}, population=given)

    with pytest.raises(InputError, match="both a level of 'arm' and a name"):
        model("tamoxifen")
    check(model({"tamoxifen": 1}), expected(fits.model("weibull")))


@pytest.mark.parametrize(
    ("fitted", "observed", "kind"),
    [
        (None, None, "internal"),
        (None, {"meno": 1}, "internal"),
        ({"meno": 1}, None, "internal"),
        ({"meno": 1}, {"meno": [0, 1]}, "internal"),
        ({"meno": 1}, {"meno": 0}, "external"),
    ],
)
def test_patients_who_gave_a_fit_are_not_external(tmp_path, fitted, observed, kind):
    data, keys = str(SCENARIOS / "data" / "gbsg.csv"), {"time": "rfstime", "time_unit": "days"}
    fit = fit_survival(data, event="status", where=fitted, families="exponential", **keys).model()
    fit.write(path := tmp_path / "fit.json")
    cohort = {"kind": "external", "file": data, "where": observed, **keys}
    model = mortal({"fit": str(path)}, validation={"trial": cohort})
    assert model.cohorts[0].kind == kind
    assert ("count as internal" in str(model.warnings)) == (kind == "internal")


def test_a_fit_on_age_in_months_runs_from_each_patients_age_in_years(tmp_path):
    data = GBSG.assign(entry=12 * GBSG["age"], time=12 * (GBSG["age"] + GBSG["rfstime"] / 365.25))
    options = {"entry": "entry", "families": "gompertz", "time_unit": "months"}
    (fit := fit_survival(data, event="status", **options).model()).write(tmp_path / "fit.json")
    hazard, transition = {"fit": str(tmp_path / "fit.json")}, {"clock": "age"}
    survival = fit.distribution().survival(12.0 * np.array([70, *(70 + YEARS)]))
    check(mortal(hazard, transition=transition, population={"age": 70}), survival[1:] / survival[0])


def test_a_patient_in_no_category_stops_the_run(file):
    model = mortal(
        {"fit": file(), "covariates": {"arm": "none"}}, population={"nodes": 1, "grade": 4}
    )
    with pytest.raises(InputError, match="one of the fit's categories"):
        microsim.check(model)


def test_an_excess_hazard_alone_or_another_clock_is_doubted(file):
    hazard = {"fit": file(excess=True, clock="model"), "covariates": PATIENT}
    warnings = " ".join(map(str, mortal(hazard, transition={"clock": "state"}).warnings))
    assert "no life table" in warnings and "made on the model clock" in warnings


ARMS = {"arm": {"tamoxifen": "treated"}, "grade": 3, "nodes": "nodes"}


def extending(write, hazard, curve, **keys):
    """A partitioned model of one fitted curve, and a file of assumptions that changes the curve."""
    states = {"alive": {"costs": {"care": 5}}, "dead": {"death": True}}
    base = {"horizon": 5, "source": "a protocol", "parameters": {"treated": 0, "nodes": 6}}
    base["parameters"]["grade"] = 3
    base["processes"] = {"p": {"partitioned": {"alive": {"hazard": hazard}}, "states": states}}
    write("base.yaml", json.dumps(base))
    own = {"extends": "base.yaml", "source": "assumption", **keys}
    own["processes"] = {"p": {"partitioned": {"alive": curve}}}
    return microsim.load(write("own.yaml", json.dumps(own)))


@pytest.mark.parametrize(
    ("added", "source", "basis"),
    [
        ({}, "the trial", "sourced"),
        ({"at_least": {"median": 70}}, "the trial, except its floor (assumption)", "sourced"),
        (
            {"at_least": {"median": 70}, "source": "a census"},
            "the trial, except its floor (a census)",
            "sourced",
        ),
        ({"hazard_ratio": 0.7}, "assumption, except its fit (the trial)", "assumption"),
    ],
)
def test_a_fit_keeps_its_source_whatever_is_added_to_its_curve(file, write, added, source, basis):
    covariates = {"arm": "tamoxifen", "grade": "grade"}
    model = extending(write, {"fit": file(source="the trial"), "covariates": covariates}, added)
    (row,) = (row for row in stated_inputs(model) if row.input == "alive: curve")
    assert (row.source, row.basis) == (source, basis)


def test_a_workbook_gives_each_coefficient_the_source_of_its_fit(file, write):
    hazard = {"fit": file(source="the trial"), "covariates": ARMS}
    changed = "fit: effect of nodes"
    model = extending(write, hazard, {"hazard_ratio": 0.7}, overrides={changed: 0.0})
    export = microsim.export(model, 0, cycle_length=1, patients=10, jobs=1)
    table = pd.read_excel(io.BytesIO(export.workbook), "Other inputs", header=TOP - 1)
    names = {own.label: name for name, own in model.named_inputs.items() if own.owner == "fit"}
    sources = table.set_index("label")["source"].filter(names).rename(names)
    assert sources.pop(changed) == "assumption" and set(sources) == {"the trial"}


def test_a_replaced_hazard_is_told_the_covariates_that_it_lost(file, write):
    hazard, bare = {"fit": file(), "covariates": ARMS}, {"hazard": {"fit": file()}}
    lost = r"The base has `covariates: {arm: {tamoxifen: treated}, grade: 3, nodes: nodes}`"
    with pytest.raises(InputError, match=lost):
        extending(write, hazard, bare)
    analyses = {"other": {"processes": {"p": {"partitioned": {"alive": bare}}}}}
    with pytest.raises(InputError, match=lost):
        scenario_analysis(extending(write, hazard, {}, scenario_analyses=analyses), "other")
    with pytest.raises(InputError, match=r"by strategy, write `covariates: {arm: {tamoxifen: tr"):
        mortal({"fit": file()})
