"""Scenario, synthetic records, `registry`, scenario: the inputs come back."""

import numpy as np
import pandas as pd
import pytest
from support import assert_within_error, simulate

import microsim
from microsim.registry.api import run_study, synthetic_records
from microsim.registry.words import rows_of

SCENARIO = """
name: Truth
source: assumption
time_unit: months
horizon: 96
population:
  age: {distribution: uniform, min: 50, max: 75}
  male: {distribution: bernoulli, p: 0.6}
processes:
  disease:
    start: {well: 0.8, ill: 0.2}
    states:
      well:
        costs: {drugs: 500}
        transitions:
          - {to: ill, hazard: {family: exponential, rate: 0.1, time_unit: years}}
          - to: dead
            clock: age
            hazard: {family: piecewise, times: [0, 65], rates: [0.02, 0.06], time_unit: years}
      ill:
        costs: {drugs: 1000 + 500 * male, hospital: {steps: {0: 9000, 12: 3000}}}
        on_entry: {costs: {hospital: 2000}}
        transitions:
          - {to: dead, hazard: {family: exponential, rate: 0.2, time_unit: years}}
      dead: {death: true}
"""
STUDY = """
name: Round trip <b>
period: {start: 2000-01-01, end: 2011-12-31}
people:
  {file: p.csv, columns: {patient: id, birth: b, sex: s, death: d, exit: x}, male: 1, female: 2}
records:
  hospital:
    file: h.csv
    columns: {patient: id, date: when, cost: paid}
    codes: {diagnosis: [first, second]}
  drugs: {file: d.csv, columns: {patient: id, date: when, cost: paid}, codes: {drug: atc}}
code_lists:
  diabetes: {diagnosis: [E11, E13-E14]}
  metformin: {drug: A10BA}
  kidney: {diagnosis: N18.x}
cohort:
  index: {all: [diabetes, {codes: metformin, at_least: 2, within_days: 90}]}
  dates: {start: 2001-01-01, end: 2006-12-31}
  age: {min: 40}
states: {well: [], ill: kidney}
charlson: {icd10: diagnosis}
bootstrap: {samples: 200}
scenario: {horizon: 8}
synthetic:
  {scenario: truth.yaml, patients: 2500, other_people: 2000, other_records: 200, claims_per_year: 1}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("round_trip")
    (folder / "truth.yaml").write_text(SCENARIO)
    (folder / "study.yaml").write_text(STUDY)
    return folder


@pytest.fixture(scope="module")
def found(folder):
    found = run_study(synthetic_records(folder / "extract", folder / "study.yaml"))
    found.save(folder / "out", report=False)
    return found


def test_every_simulated_patient_is_found_and_the_faults_are_caught(found, folder):
    assert len(found.cohort) == 2500
    faults = found.data_quality.query("data == 'drugs' and count > 0")
    assert dict(zip(faults["problem"], faults["count"], strict=True)) == dict.fromkeys(
        ["unknown patient", "missing or impossible date", "dated after death", "duplicate row"], 12
    )
    assert "SYNTHETIC" in (folder / "extract" / "README.txt").read_text()
    assert found.scenario["source"].startswith("Synthetic")


def test_rates_and_costs_come_back(found, folder):
    ill = found.episodes[found.episodes["from"] == "ill"]
    first_year = np.minimum(ill["stop"] - ill["start"], 1)
    truth = {
        "rate_well_to_ill_40_64": 0.1,
        "rate_well_to_ill_65_plus": 0.1,
        "rate_well_to_death_40_64": 0.02,
        "rate_well_to_death_65_plus": 0.06,
        "rate_ill_to_death_40_64": 0.2,
        "rate_ill_to_death_65_plus": 0.2,
        "cost_well_drugs_first_year": 500,
        "cost_well_drugs_later": 500,
        "cost_ill_drugs_first_year": 1300,
        "cost_ill_drugs_later": 1300,
        "cost_ill_hospital_first_year": 9000 + 2000 / first_year.mean(),
        "cost_ill_hospital_later": 3000,
    }
    parameters = microsim.load(folder / "out" / "scenario.yaml").scenario.parameters
    values, errors = ([getattr(parameters[n], key) for n in truth] for key in ("value", "se"))
    assert_within_error(values, list(truth.values()), errors, z=3)  # 3 allows for twelve tests.
    assert max(np.divide(errors, values)) < 0.15


def test_the_written_scenario_gives_the_original_results(found, folder):
    assert not found.model.warnings
    ours, original = (
        simulate(model, 40_000).summary.iloc[0] for model in (found.model, folder / "truth.yaml")
    )
    for measure in ("life_years", "cost"):
        # The estimate rests on 2,500 patients, followed for most of the horizon.
        se = original[f"{measure}_se"] * np.sqrt(40_000 / 2500 + 2)
        assert_within_error(ours[measure], original[measure], se, z=3)


def test_bootstrap_error_matches_the_delta_method_over_patients(found, folder):
    claims = pd.read_csv(folder / "extract" / "d.csv").drop_duplicates("synthetic_record")
    stays = found.episodes[found.episodes["from"] == "well"].merge(
        found.cohort[["patient", "index_date"]]
    )
    claims = claims.merge(stays, left_on="id", right_on="patient")
    days = (pd.to_datetime(claims["when"]) - claims["index_date"]).dt.days
    # The day of falling ill belongs to the new state.
    last = np.floor(claims["stop"] * 365.25 + 1e-6) - (claims["to"] == "ill")
    years = stays.set_index("patient")["stop"]
    paid = claims[days <= last].groupby("id")["paid"].sum().reindex(years.index, fill_value=0)
    mean = paid.sum() / years.sum()
    se = np.sqrt(((paid - mean * years) ** 2).sum()) / years.sum()
    row = rows_of(found.costs, state="well", age_class="all", phase="all", category="drugs").iloc[0]
    assert row["cost"] == pytest.approx(mean, rel=1e-9)
    assert_within_error(row["cost_se"], se, se / np.sqrt(2 * 200))
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.96 * se, rel=0.25)


def test_standardised_mortality_and_smr_match_a_direct_count(found, folder):
    people = pd.read_csv(folder / "extract" / "p.csv", parse_dates=["b", "d", "x"])
    people = people.merge(found.cohort, how="left", left_on="id", right_on="patient")
    end = people[["d", "x"]].min(axis=1).fillna(pd.Timestamp("2011-12-31"))

    def age(on):
        return ((on - people["b"]).dt.days / 365.25).to_numpy()[:, None]

    def tally(start, bands):
        low, high = np.array(bands), np.array([*bands[1:], 200])
        years = np.nan_to_num(np.clip(age(end), low, high) - np.clip(age(start), low, high))
        died = (age(people["d"]) > low) & (age(people["d"]) <= high) & ~np.isnan(age(start))
        return (pd.DataFrame(a).groupby(people["s"]).sum().to_numpy() for a in (died, years))

    everyone = pd.Timestamp("2000-01-01")
    deaths, years = tally(everyone, range(40, 91, 5))
    _, own_years = tally(people["index_date"], range(40, 91, 5))
    expected = (own_years * deaths / years).sum()
    assert found.mortality_ratios["expected"].iloc[0] == pytest.approx(expected, rel=2e-3)
    (_, weights), (deaths, years) = (tally(s, [40, 65]) for s in (everyone, people["index_date"]))
    row = rows_of(found.population_rates, measure="cohort_mortality").iloc[0]
    assert row["standardised"] == pytest.approx(np.average(deaths / years, weights=weights), 2e-3)


def test_survival_by_state_follows_the_true_curve(found):
    for since, patients in (("index", found.cohort["state"]), ("entry", found.episodes["from"])):
        curve = rows_of(found.survival, since=since, state="ill", age_class="all").set_index("time")
        assert curve.loc[0, "at_risk"] == (patients == "ill").sum()
        curve = curve.loc[[1, 5]]
        assert_within_error(curve["survival"], np.exp([-0.2, -1.0]), curve["survival_se"], z=3)
    assert rows_of(found.log_rank, between="state")["p"].item() < 1e-6
