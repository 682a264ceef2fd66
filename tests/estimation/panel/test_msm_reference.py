"""Against R's msm 1.7, with no starting values."""

import json
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import ROOT, SHARED, needs_shared

from microsim.estimation.panel.api import fit_panel

CAV = {"columns": {"patient": "PTNUM", "time": "years", "state": "state"}, "exact": [4]}
SEEN = CAV | {"transitions": {1: [2, 4], 2: [1, 3, 4], 3: [2, 4]}}
HIDDEN = CAV | {
    "transitions": {1: [2, 4], 2: [3, 4], 3: [4]},
    "misclassification": {1: [2], 2: [1, 3], 3: [2]},
    "first_state_known": True,
}
PSOR = {
    "columns": {"patient": "ptnum", "time": "months"},
    "transitions": {1: [2], 2: [3], 3: [4]},
    "covariates": ["ollwsdrt", "hieffusn"],
}
SEX, SIMULATED = {"covariates": ["sex"]}, ROOT / "benchmarks" / "panel_data" / "hmm_sim_1925.yaml"
MODELS = {
    "1_cav": (SEEN, "cav"),
    "2_cav_sex": (SEEN | SEX, "cav"),
    "3_cav_misc": (HIDDEN, "cav"),
    "4_cav_misc_sex": (HIDDEN | SEX, "cav"),
    "5_psor": (PSOR, "psor"),
    "6_cav_censored": (SEEN | {"censored": {99: [1, 2, 3]}}, "cav_censored"),
    "7_hmm_sim_1925": (SIMULATED, "hmm_sim_1925"),
}


@cache
def fitted(name):
    model, data = MODELS[name]
    if data == "hmm_sim_1925":
        return fit_panel(model, SIMULATED.with_suffix(".csv"), starts=1)
    return fit_panel(model, SHARED / "data" / "panel" / f"{data}.csv")


def test_the_simulated_cohort():
    fit = fitted("7_hmm_sim_1925")
    assert -2 * fit.log_likelihood == pytest.approx(25157.813577, abs=1e-3)
    sex = fit.estimates.set_index("name").loc["hazard ratio for sex on 1 -> 2"]
    assert [sex["log_estimate"], sex["log_se"]] == pytest.approx([0.821159, 0.0734216], rel=1e-3)
    assert not fit.warnings


@needs_shared
@pytest.mark.parametrize("name", MODELS)
def test_estimates_and_errors(name):
    fit = fitted(name)
    msm = json.loads((SHARED / "reference" / "msm" / f"{name}.json").read_text())
    assert fit.converged
    assert -2 * fit.log_likelihood == pytest.approx(msm["minus2loglik"], abs=1e-3)
    assert [fit.n_parameters, fit.n_visits, fit.n_patients] == [
        msm[k] for k in ("npar", "n_obs", "n_subjects")
    ]

    table = fit.estimates.set_index(["quantity", "covariate", "from", "to"])
    for parameter in msm["parameters"]:
        kind, covariate, r, s = re.fullmatch(
            r"([a-z]+)_(\w*?)_?[qe](\d)(\d)", parameter["name"]
        ).groups()
        if kind == "log":  # msm's intercepts are at the means. Intensities are compared below.
            continue
        row = table.loc["hazard ratio" if covariate else "odds", covariate, r, s]
        if parameter["se"] > 100:
            assert np.isnan(row["se"])
        else:
            expected = [parameter["estimate"], parameter["se"]]
            assert [row["log_estimate"], row["log_se"]] == pytest.approx(
                expected, rel=1e-3, abs=1e-5
            )

    zero = "Q_at_covariates_zero" in msm
    profile, suffix = ("baseline", "zero") if zero else ("all patients", "means")
    q = msm["Q_at_covariates_zero" if zero else "Q_at_covariate_means"]
    rates = fit.intensities.set_index("profile").loc[profile]
    cells = rates["from"].astype(int) - 1, rates["to"].astype(int) - 1
    for column in ("estimate", "se", "lower", "upper"):
        np.testing.assert_allclose(rates[column], np.array(q[column])[cells], rtol=2e-3)
    stays = fit.mean_stays.set_index("profile").loc[profile][["estimate", "se", "lower", "upper"]]
    expected = pd.DataFrame(msm[f"sojourn_at_{suffix}"])[["estimates", "SE", "L", "U"]]
    np.testing.assert_allclose(stays, expected, rtol=2e-3)
    if not name.startswith("7"):
        (later,) = (p for p in msm[f"pmatrix_at_{suffix}"] if p["t"] == 5)
        moves = fit.probabilities.query("profile == @profile and time == 5")["estimate"]
        np.testing.assert_allclose(moves, np.ravel(later["P"][:-1]), atol=1e-4)
    if "E" in msm:
        errors = fit.misclassification
        cells = errors["truth"].astype(int) - 1, errors["seen"].astype(int) - 1
        np.testing.assert_allclose(
            errors["estimate"], np.array(msm["E"]["estimate"])[cells], rtol=1e-3
        )


@needs_shared
def test_the_viterbi_path():
    msm = pd.read_csv(SHARED / "reference" / "msm" / "3_cav_misc_viterbi_exact_death.csv")
    assert (
        fitted("3_cav_misc").states["viterbi"].astype(int).tolist()
        == msm["viterbi_exact_death"].tolist()
    )


@needs_shared
@pytest.mark.parametrize("name", ["2_cav_sex", "4_cav_misc_sex"])
def test_the_effect_with_no_finite_maximum_is_named(name):
    (warning,) = fitted(name).warnings
    assert (
        "identify hazard ratio for sex on 2 -> 4: the likelihood is flat or has no" in warning.cause
    )
    assert "log_hr_2_4_sex" not in fitted(name).scenario["joint"]["fit"]["parameters"]
