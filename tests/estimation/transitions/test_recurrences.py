"""Counts, changing covariates, status codes, weights and patients who are held out."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from recurrent_trials import trial
from support import (
    REFERENCE,
    SCENARIOS,
    assert_same_tables,
    assert_share,
    assert_within_error,
    on_each_engine,
    simulate,
)

import microsim
from microsim import InputError

BLADDER = pd.read_csv(SCENARIOS / "data" / "bladder_recurrences.csv").query("stop > start")
CODES = {"initial": "free", "codes": {1: "free", 2: "dead", 3: "dead"}}
FROM_R = json.loads((REFERENCE / "survival" / "clustered.json").read_text())


def fit(stays, **options):
    usual = {"time_unit": "years", "families": "exponential"}
    return microsim.fit_transitions(stays, **usual | options)


def written(result, folder, more=""):
    result.save(folder, report=False)
    (folder / "mine.yaml").write_text(f"extends: scenario.yaml\n{more}", "utf-8")
    model = microsim.load(folder / "mine.yaml")
    assert {warning.code for warning in model.warnings} <= {"no-death"}
    return model


def effect(result, parameter, to="free"):
    return result.estimates.query("parameter == @parameter and to == @to").iloc[-1]


@pytest.mark.parametrize("family", ["exponential", "weibull", "lognormal"])
def test_counts_interactions_and_clustered_errors_are_those_of_survreg(family):
    options = {"covariates": "treatment,number,treatment:earlier", "count": "earlier=free:3"}
    options |= CODES | {"families": [f"free:free={family}", "exponential"]}
    rows = fit(BLADDER, **options).estimates.query("to == 'free'").tail(6)
    estimates, errors, clustered = np.reshape(FROM_R[family], (3, 6))
    assert_allclose(rows["estimate"] * (-1 if family == "exponential" else 1), estimates, atol=1e-5)
    assert_allclose(rows[["se", "clustered_se"]].T, [errors, clustered], rtol=1e-4)
    robust = fit(BLADDER, robust=True, **options).estimates.query("to == 'free'").tail(6)
    assert_allclose(robust["se"], clustered, rtol=1e-4)


def test_errors_that_the_psa_would_understate_are_pointed_out():
    assert "--frailty free:free" in str(fit(trial(400, 1, variance=1.5)).warnings)
    assert "--frailty free:free" not in str(fit(trial(400, 1, variance=0)).warnings)


def test_status_codes_give_what_states_do_however_the_rows_are_split():
    stays = trial(80, 2)
    coded = stays.assign(status=stays["to"].map({"free": 1, "dead": 2, "censored": 0}))
    middle = (coded["start"] + coded["stop"]) / 2
    halves = pd.concat([coded.assign(start=middle), coded.assign(stop=middle, status=0)])
    options = {"families": "weibull", "covariates": "x", "count": "n=free"}
    result = fit(
        halves.drop(columns=["from", "to"]), initial="free", codes={1: "free", 2: "dead"}, **options
    )
    pd.testing.assert_frame_equal(result.estimates, fit(stays, **options).estimates, rtol=1e-6)
    alive = coded.assign(status=coded["status"] % 2).drop(columns=["from", "to"])
    rate = fit(alive).estimates["estimate"].item()
    assert rate == pytest.approx(alive["status"].sum() / (alive["stop"] - alive["start"]).sum())


@pytest.mark.parametrize(
    ("stays", "options", "words"),
    [
        (BLADDER, {}, "meaning of 1, 2, 3 is not known.*--code 3=dead"),
        (BLADDER, {"codes": {1: "free", 2: "dead"}}, "meaning of 3 is"),
        (BLADDER, {"codes": {1: "dead", 2: "free", 3: "free"}}, "already died"),
        (BLADDER, {"codes": CODES["codes"] | {4: "dead"}}, "no row has '4'"),
        (BLADDER, CODES | {"count": "earlier=fre"}, "nobody moves to 'fre'"),
        (BLADDER, CODES | {"count": "earlier=free:0"}, "not NAME=STATE"),
        (BLADDER, CODES | {"count": "time=free"}, "cannot name a tracker"),
        (BLADDER, CODES | {"count": "size=free", "covariates": "size"}, "also a column"),
        (BLADDER, CODES | {"covariates": "size:numbr"}, "numbr"),
        (BLADDER, CODES | {"arm": "enum"}, "changes within a patient.*belongs in --covariates"),
        (BLADDER, CODES | {"weights": "enum"}, "changes within a patient"),
        (BLADDER, CODES | {"propensity": "size"}, "no arms to weight"),
        (BLADDER, CODES | {"hold_out": 30}, "not between 0 and 1"),
        (BLADDER, CODES | {"hold_out": {"enum": 2}}, "changes within a patient"),
        (
            BLADDER,
            CODES | {"arm": "treatment", "hold_out": {"treatment": "placebo"}},
            "left to fit",
        ),
        (BLADDER, CODES | {"arm": "treatment", "propensity": "size", "hold_out": 0.3}, "weighted"),
        (
            BLADDER.assign(status=BLADDER["status"].eq(3)),
            {"covariates": "enum"},
            "between two events",
        ),
        (trial(9, 1), CODES, "names its own states"),
    ],
)
def test_what_cannot_be_meant_is_refused(stays, options, words):
    with pytest.raises(InputError, match=words):
        fit(stays, **options)


def retreated(n=2500):
    """Surgery comes first. Later, a drug is repeated four times in five, and halves the hazard."""
    random, parts = np.random.default_rng(6), []
    who, start, given, size = (
        np.arange(n),
        np.zeros(n),
        np.full(n, "surgery"),
        random.normal(5, 1, n),
    )
    while len(who):
        rate = np.where(given == 'the "drug"', 0.5, 1.0)
        stop = np.minimum(start + random.exponential(1 / rate), 4)
        columns = {"patient": who, "start": start, "stop": stop, "treatment": given}
        state = {"from": "later" if parts else "first", "to": np.where(stop < 4, "later", None)}
        parts.append(pd.DataFrame(columns | state | {"size": size[who] + 0.5 * start}))
        chance = np.where(given == 'the "drug"', 0.8, 0.3)
        given = np.where(random.random(len(who)) < chance, 'the "drug"', "nothing")[stop < 4]
        who, start = who[stop < 4], stop[stop < 4]
    return pd.concat(parts)


def test_later_treatments_are_drawn_as_observed_or_follow_a_rule(tmp_path):
    result = fit(stays := retreated(), covariates="treatment,size", count="earlier=later:2")
    drug = effect(result, 'treatment=the "drug"', "later")
    assert_within_error(drug["estimate"], np.log(0.5), drug["se"])
    assert list(result.estimates.query("`from` == 'first'")["parameter"]) == ["rate", "size"]
    doses = """{later: {on_entry: {costs: {drug: 'treatment != "nothing"'}}}}"""
    rule = """{later_treatment: '"nothing" if earlier else "the \\"drug\\""'}"""
    more = f"processes: {{disease: {{states: {doses}}}}}\nstrategies: {{rule: {{set: {rule}}}}}"
    model = written(result, tmp_path, more)
    assert_same_tables(on_each_engine(model, 30), ["events", "patients"])
    run = simulate(model, 8000)
    assert set(run.validation["cohort_verdict"]) == {"pass"}
    usual, ruled = (rows for _, rows in run.patients.groupby("strategy"))
    assert (ruled["cost"] == (ruled["tracker.earlier"] > 0)).all()
    given = (stays["treatment"] == 'the "drug"').groupby(stays["patient"]).sum()
    assert_within_error(usual["cost"].mean(), given.mean(), given.sem(), z=3)
    last = run.events.query("strategy == 'all'").groupby("patient")["time"].max()
    growth = usual.set_index("patient").eval("`tracker.current_size` - `attribute.size`")
    assert np.polyfit(last, growth[last.index], 1)[0] == pytest.approx(0.5, abs=0.01)


def test_a_rule_that_gives_a_treatment_never_seen_there_is_an_error(tmp_path):
    rule = """strategies: {rule: {set: {later_treatment: '"surgery"'}}}"""
    model = written(fit(retreated(300), covariates="treatment"), tmp_path, rule)
    with pytest.raises(InputError, match="one of the fit's categories"):
        simulate(model, 50)


@pytest.mark.parametrize("options", [{}, {"clock": "forward"}, {"branch": True}])
def test_the_written_count_and_interaction_give_back_the_data(tmp_path, options):
    stays = trial(2500, 7, variance=0, earlier=0.4)
    keys = {
        "arm": "x",
        "covariates": "x:earlier",
        "count": {"earlier": "free:3"},
        "families": "weibull",
    }
    rows = simulate(written(fit(stays, **keys | options), tmp_path), 10_000).validation
    rows = rows.query("endpoint == 'mean_count'")
    assert_allclose(rows["predicted"], rows["observed"], rtol=0.15 if options else 0.06)


def test_counts_of_patients_give_what_repeated_rows_do():
    stays = trial(60, 8).assign(n=lambda rows: rows["patient"] % 3)
    copies = [
        stays.query("n > @k").assign(patient=lambda r, k=k: r["patient"] + 99 * k) for k in (0, 1)
    ]
    options = {"covariates": "x", "frailty": "free:free"}
    counted, repeated = fit(stays, weights="n", **options), fit(pd.concat(copies), **options)
    for table in ("estimates", "shares", "aalen_johansen"):
        pd.testing.assert_frame_equal(getattr(counted, table), getattr(repeated, table), rtol=1e-5)


def test_other_weights_give_the_same_estimates_and_weight_the_population(tmp_path):
    stays = trial(200, 9).assign(n=lambda rows: 1 + 2 * rows["x"])
    counted = fit(stays, weights="n", covariates="x")
    weighted = fit(stays.assign(n=stays["n"] / 7), weights="n", covariates="x")
    columns = {"estimates": "estimate", "shares": "share", "aalen_johansen": "probability"}
    for table, column in (columns | {"conversions": "rate"}).items():
        assert_allclose(*(getattr(r, table)[column] for r in (weighted, counted)), rtol=1e-5)
    share = stays.drop_duplicates("patient").pipe(lambda r: np.average(r["x"], weights=r["n"]))
    patients = simulate(written(weighted, tmp_path), 4000).patients
    assert_share(patients["attribute.x"].mean(), share, 4000)


def confounded(seed, n=1500):
    """The treatment does nothing, and the sickest have it."""
    random = np.random.default_rng(seed)
    sick, site = random.normal(size=n), random.choice(["a", "b", "c"], n)
    treated = random.random(n) < 1 / (1 + np.exp(-0.8 * sick - 0.5 * (site == "b")))
    time = random.exponential(np.exp(-0.7 * sick))
    columns = {"patient": range(n), "start": 0, "stop": np.minimum(time, 1), "status": time < 1}
    return pd.DataFrame(
        columns | {"arm": np.where(treated, "drug", "control"), "sick": sick, "site": site}
    )


def test_propensity_weights_are_those_of_a_logistic_regression_and_balance_the_arms(tmp_path):
    rows, options = confounded(0), {"arm": "arm", "arm_effect": "shared"}
    result = fit(rows, propensity="sick,site", **options)
    treated, columns = rows["arm"] == "drug", pd.get_dummies(rows[["sick", "site"]], dtype=float)
    chance = sm.Logit(treated, columns).fit(disp=0).predict()
    weights = np.where(treated, treated.mean() / chance, (1 - treated.mean()) / (1 - chance))
    own = effect(result, "arm=drug", "event_free")
    known = effect(fit(rows.assign(w=weights), weights="w", **options), "arm=drug", "event_free")
    assert own["estimate"] == pytest.approx(known["estimate"], abs=1e-5) and own["se"] < known["se"]
    assert (
        own["lower"]
        < 0
        < own["upper"]
        < effect(fit(rows, **options), "arm=drug", "event_free")["lower"]
    )
    balance = result.balance.query("covariate == 'sick' and arm == 'drug'").iloc[0]
    assert balance["weighted_mean"] == pytest.approx(
        np.average(rows["sick"][treated], weights=weights[treated])
    )
    assert balance["difference"] > 0.6 and abs(balance["weighted_difference"]) < 0.1
    assert not written(result, tmp_path).cohorts and (tmp_path / "balance.csv").exists()


@pytest.mark.slow
def test_propensity_errors_allow_for_the_weights_being_estimated():
    options = {"arm": "arm", "arm_effect": "shared", "propensity": "sick,site"}
    rows = pd.DataFrame(
        effect(fit(confounded(s, 600), **options), "arm=drug", "event_free") for s in range(400)
    )
    assert_share(((rows["lower"] < 0) & (rows["upper"] > 0)).mean(), 0.95, 400, z=3)
    assert rows["se"].mean() == pytest.approx(rows["estimate"].std(), rel=3 / np.sqrt(800))


def test_an_arm_that_some_patients_never_had_is_refused():
    rows = confounded(1).assign(
        site=lambda r: r["site"].mask((r["arm"] == "drug") & (r["sick"] > 1), "d")
    )
    with pytest.raises(InputError, match=r"never had one of the arms.*site=d"):
        fit(rows, arm="arm", propensity="site")


def test_a_centre_that_is_held_out_plays_no_part_and_keeps_its_own_case_mix(tmp_path):
    stays = trial(900, 10, variance=0)
    stays["centre"] = np.where((stays["patient"] < 400) & (stays["x"] == 1), "far", "near")
    options = {"covariates": "x", "count": "n=free:3", "families": "weibull"}
    result = fit(stays, hold_out={"centre": "far"}, **options)
    pd.testing.assert_frame_equal(
        result.estimates, fit(stays.query("centre == 'near'"), **options).estimates
    )
    summary = simulate(written(result, tmp_path), 10_000).validation_summary.query(
        "kind == 'external'"
    )
    assert list(summary["n"]) == [stays.query("centre == 'far'")["patient"].nunique()] * 2
    assert set(summary["verdict"]) == {"pass"}


def test_one_command_fits_on_a_part_and_validates_on_the_rest(cli, tmp_path, undrawn):
    codes = "--code", "1=event_free", "--code", "2=dead", "--code", "3=dead"
    options = "--time-unit", "months", "--family", "exponential", "--hold-out", "0.4"
    BLADDER.to_csv(tmp_path / "bladder.csv", index=False)
    done = cli(
        "fit", "transitions", tmp_path / "bladder.csv", *codes, *options, "--out", tmp_path / "o"
    )
    assert done.status == 0 and "70 patients" in done.out and "46 patients are held out" in done.out
    summary = pd.read_csv(tmp_path / "o" / "hold_out" / "validation_summary.csv")
    assert summary[["endpoint", "n", "inputs"]].to_numpy().tolist() == [
        ["survival", 46, "drawn"],
        ["mean_count", 46, "drawn"],
    ]


def by_first_treatment(later, n=1500):
    """Surgery halves the hazard of the next event, of which a fifth are deaths."""
    random, rows = np.random.default_rng(11), []
    for patient in range(n):
        start, first = 0.0, ["surgery", "drug"][patient % 2]
        treatment = first
        while start < 5:
            stop = start + random.exponential(2 if treatment == "surgery" else 1)
            status = 0 if stop > 5 else 1 + (random.random() < 0.2)
            rows.append((patient, first, treatment, start, min(stop, 5), status))
            start, treatment = stop if status == 1 else 5, random.choice(later[first])
    return pd.DataFrame(rows, columns=["id", "first", "treatment", "start", "stop", "status"])


@pytest.mark.parametrize("recurred", ["free", "again"])
def test_a_first_treatment_follows_the_arm(tmp_path, recurred):
    stays = by_first_treatment(dict.fromkeys(["surgery", "drug"], ("surgery", "drug")))
    options = {"initial": "free", "codes": {1: recurred, 2: "dead"}, "arm": "first"}
    result = fit(stays, covariates="treatment", **options)
    paid = """{free: {on_entry: {costs: {first: '(time == 0) * (treatment == "surgery")'}}}}"""
    run = simulate(written(result, tmp_path, f"processes: {{disease: {{states: {paid}}}}}"), 8000)
    assert not result.warnings and run.summary["cost"].tolist() == [0, 1]
    assert set(run.validation["cohort_verdict"]) == {"pass"}


def test_a_first_value_that_only_differs_between_the_arms_is_pointed_out():
    stays = by_first_treatment(dict.fromkeys(["surgery", "drug"], ("surgery", "drug")), 300)
    stays["arm"] = stays["first"].mask(stays["id"] % 10 < 2, "either")
    result = fit(stays, codes={1: "event_free", 2: "dead"}, arm="arm", covariates="treatment")
    assert "take theirs from all arms together" in str(result.warnings)


def test_a_first_value_follows_the_starting_state(tmp_path):
    stays = retreated(600)
    stays = stays[(stays["patient"] % 2 == 0) | (stays["from"] == "later")]
    stays[["start", "stop"]] -= stays.groupby("patient")[["start"]].transform("min").to_numpy()
    model = written(fit(stays, covariates="treatment"), tmp_path)
    assert set(simulate(model, 4000).validation["cohort_verdict"]) == {"pass"}


def test_a_level_that_follows_from_the_arm_leaves_the_others_their_effects(tmp_path):
    stays = by_first_treatment({"surgery": ("surgery", "ablation"), "drug": ("drug",)})
    stays.loc[stays["start"] == 0, "treatment"] = "ablation"
    options = {"codes": {1: "again", 2: "dead"}, "arm": "first", "covariates": "treatment"}
    result = fit(stays, **options)
    assert "in 'again', treatment=drug follows from the arm" in str(result.warnings)
    surgery = effect(result, "treatment=surgery", "again")
    assert_within_error(surgery["estimate"], np.log(0.5), surgery["se"])
    assert set(simulate(written(result, tmp_path), 8000).validation["cohort_verdict"]) == {"pass"}


def test_a_covariate_that_differs_between_the_rows_of_a_stay_is_refused():
    stays = trial(30, 1)
    long = pd.concat(
        stays.assign(status=1 * (stays["to"] == to), to=to, x=stays["x"] * (to == "free"))
        for to in ("dead", "free")
    )
    with pytest.raises(InputError, match="differs within a stay"):
        fit(long, covariates="x")


def test_events_that_nobody_outlives_are_doubted_as_recurrences():
    assert "--code 1=dead" in str(
        fit(confounded(2, 50)[["patient", "start", "stop", "status"]]).warnings
    )


def test_a_number_that_was_never_followed_by_another_stays_as_it_is(tmp_path):
    model = written(fit(BLADDER, covariates="enum", time_unit="months", **CODES), tmp_path)
    run = simulate(model, 2000)
    recurrences = run.events.query("to == 'free'").groupby("patient").size()
    numbers = run.patients.set_index("patient")["tracker.current_enum"][recurrences.index]
    assert recurrences.max() > 10 and (numbers == (recurrences + 1).clip(upper=10)).all()


def test_what_only_the_held_out_patients_have(tmp_path):
    stays = trial(300, 12).assign(centre=lambda rows: rows["patient"] % 3)
    stays["to"] = stays["to"].mask((stays["centre"] == 0) & (stays["to"] == "dead"), "dead too")
    model = written(fit(stays, hold_out={"centre": 0}), tmp_path)
    counted = next(c for c in model.cohorts if c.counted and c.kind == "external")
    assert counted.data.events.sum() == (stays["to"] == "dead too").sum()
    stays["drug"] = np.where(stays["centre"] == 0, "rare", np.where(stays.index % 2, "a", "b"))
    with pytest.raises(InputError, match="cannot show the effect of drug=rare"):
        fit(stays, covariates="drug", hold_out={"centre": 0})


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"covariates": "enum"}, "give --count in its place"),
        ({"count": "earlier=free"}, "--count earlier=free:3"),
        ({"codes": {1: "fre", 2: "dead", 3: "dead"}, "count": ()}, "give --initial the same name"),
        ({"initial": None}, "give --initial the same name"),
    ],
)
def test_slips_that_fit_another_model_are_warned_of(options, remedy):
    usual = {"time_unit": "months", "count": "earlier=free:3"} | CODES
    assert remedy not in str(fit(BLADDER, **usual).warnings)
    assert remedy in str(fit(BLADDER, **usual | options).warnings)


def test_headings_may_name_their_unit():
    stays = BLADDER.rename(columns={"start": "Start (months)", "stop": "Stop (months)"})
    result = microsim.fit_transitions(stays, families="exponential", **CODES)
    assert result.settings.time_unit == "months" and len(result.histories.stays) == len(stays)


def test_an_arm_alone_has_its_effect_shown():
    options = {"time_unit": "months", "arm": "treatment", "arm_effect": "shared"}
    assert "treatment=thiotepa" in str(fit(BLADDER, **options, **CODES))


def test_the_scenario_reports_the_number_of_recurrences(tmp_path):
    """With constant hazards r and d, the mean by time t is r (1 - exp(-d t)) / d."""
    result = fit(BLADDER, time_unit="months", horizon=60, count=(), **CODES)
    time = (result.histories.stays["stop"] - result.histories.stays["start"]).sum()
    (row,) = simulate(written(result, tmp_path), 20_000).outcomes.itertuples()
    assert_within_error(row.value, 189 / 29 * -np.expm1(-29 / time * 60), 3 / np.sqrt(20_000))


def test_a_fitted_model_in_another_time_unit_still_meets_its_own_cohorts():
    fits = microsim.fit_transitions(
        SCENARIOS / "data" / "bladder_recurrences.csv",
        time_unit="months",
        initial="free",
        codes={1: "free", 2: "dead", 3: "dead"},
        families=["exponential"],
    )
    months = fits.to_model({"horizon": 48})
    keys = {"time_unit": "years", "horizon": 4}
    assert [warning.code for warning in fits.to_model(keys).warnings] == ["changed-time-unit"]
    years = fits.to_model(keys | {"acknowledge": {"time_unit": "No other time is written."}})
    assert not years.warnings
    one, other = (microsim.validate(own, patients=100, jobs=1).summary for own in (months, years))
    assert other["expected_events"].tolist() == pytest.approx(
        one["expected_events"].tolist(), rel=0.02
    )
