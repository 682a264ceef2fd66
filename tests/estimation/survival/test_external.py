"""Extrapolation with a longer-followed cohort, and the back-test."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from support import REFERENCE

from microsim import InputError, Scenario, fit_survival, validate
from microsim.estimation.kaplan_meier import kaplan_meier
from microsim.estimation.survival import words
from microsim.scenario.files import Files
from microsim.scenario.fit_file import read_fit

YEARS = {"time_unit": "years"}


def cohort(seed, n, end, ratio=1.0, shape=1.3):
    """Simulated: H(t) = ratio (t / 6)^shape, followed for between half of `end` and `end`."""
    rng = np.random.default_rng(seed)
    time = 6 * (rng.exponential(size=n) / ratio) ** (1 / shape)
    leaving = rng.uniform(end / 2, end, n)
    return pd.DataFrame({"time": np.minimum(time, leaving), "event": (time < leaving) * 1})


TRIAL, REGISTRY = cohort(1, 400, 3, 0.7), cohort(2, 1500, 16)


def weibull(trial=TRIAL, external=REGISTRY, **options):
    return fit_survival(trial, external=external, families="weibull", **YEARS | options)


def log_rate(fits):
    return fits.model().coefficients["log(rate)"], fits.model().covariance[0][0]


def test_constant_hazards_have_their_closed_forms():
    (d, t), (e, u) = ((rows["event"].sum(), rows["time"].sum()) for rows in (TRIAL, REGISTRY))
    options = {"external": REGISTRY, "families": "exponential"}
    free, stated = (
        fit_survival(TRIAL, **options),
        fit_survival(TRIAL, **options, external_ratio=0.5),
    )
    assert_allclose(log_rate(free), [np.log(d / t), 1 / d], rtol=1e-5)
    borrowed = free.model().external
    assert_allclose(borrowed.log_ratios, np.log(d / t / (e / u)), rtol=1e-5)
    assert_allclose(borrowed.errors, np.sqrt(1 / d + 1 / e), rtol=1e-5)
    assert_allclose(log_rate(stated), [np.log((d + e) / (t + 2 * u)), 1 / (d + e)], rtol=1e-5)
    assert list(free.fits["parameters"]) + list(stated.fits["parameters"]) == [2, 1]
    # An uncertain ratio adds its variance to the external cohort's.
    unsure = fit_survival(TRIAL, **options, external_ratio=d / t / (e / u) * np.exp([0, -0.2, 0.2]))
    assert log_rate(unsure)[1] == pytest.approx(1 / (d + 1 / (1 / e + (0.2 / 1.96) ** 2)), rel=1e-4)


def test_a_family_without_proportional_hazards_matches_a_likelihood_written_out():
    def minus_log_likelihood(point):
        shape, scale, ratio = np.exp(point)
        total = 0
        for rows, factor in ((TRIAL, ratio), (REGISTRY, 1)):
            odds = (rows["time"].to_numpy() / scale) ** shape
            hazard = factor * shape / rows["time"].to_numpy() * odds / (1 + odds)
            total += np.sum(factor * np.log1p(odds) - rows["event"].to_numpy() * np.log(hazard))
        return total

    best = optimize.minimize(minus_log_likelihood, [0, 2, 0], bounds=[(-3, 3)] * 3, tol=1e-13)
    fit = fit_survival(TRIAL, external=REGISTRY, families="loglogistic").model()
    assert_allclose([*fit.coefficients.values()], best.x, atol=1e-3)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)


def test_every_family_keeps_the_trials_own_level_and_runs_in_a_scenario(tmp_path):
    fits = fit_survival(TRIAL, external=REGISTRY, **YEARS)
    for fit in fits.models.values():
        expected = fit.distribution({}).cumulative(TRIAL["time"].to_numpy()).sum()
        assert expected == pytest.approx(TRIAL["event"].sum(), rel=1e-4)
    fits.save(tmp_path, report=False)
    alive = {"transitions": [{"to": "dead", "hazard": {"fit": str(tmp_path / "lognormal.json")}}]}
    process = {"start": "alive", "states": {"alive": alive, "dead": {"death": True}}}
    scenario = Scenario.model_validate({"horizon": 15, "processes": {"p": process}})
    figures = pd.DataFrame({"time": [4.0, 12.0]})
    figures["survival"] = fits.model("lognormal").distribution({}).survival(figures["time"])
    table = validate(
        scenario, figures, n=100, patients=40_000, replications=1, engine="vector", jobs=1
    ).table
    assert_allclose(table["predicted"], figures["survival"], atol=4 * 0.5 / 200)


@pytest.mark.slow
def test_real_trials_cut_at_a_third_are_predicted_within_four_points():
    def years(days, event):
        return pd.DataFrame({"time": days / 365.25, "event": event})

    colon, gbsg, bank = (
        pd.read_csv(REFERENCE / "trials" / f"{name}.csv") for name in ("colon", "gbsg", "rotterdam")
    )
    arms = {key: years(r["time"], r["status"]) for key, r in colon.groupby(["rx", "etype"])}
    pairs = [(rows, arms["Obs", key[1]]) for key, rows in arms.items() if key[0] != "Obs"]
    bank = bank[bank["nodes"] > 0]
    first = bank["rtime"].where(bank["recur"] == 1, bank["dtime"])
    pairs += [(years(gbsg["rfstime"], gbsg["status"]), years(first, bank["recur"] | bank["death"]))]
    errors = []
    for rows, external in pairs:
        time, events = rows["time"].to_numpy(), rows["event"].to_numpy() > 0
        late = np.quantile(time, [0.9])
        cut = pd.DataFrame(
            {"time": np.minimum(time, late / 3), "event": events & (time <= late / 3)}
        )
        fits = fit_survival(cut, external=external, **YEARS)
        assert "spline:3" in fits.models
        observed = kaplan_meier(time, events, late)["survival"]
        errors.append(fits.model().distribution({}).survival(late) - observed)
    assert np.mean(np.abs(errors)) < 0.04


@pytest.mark.slow
def test_the_interval_of_the_extrapolated_mean_covers_the_truth():
    grid, trials, covered = (np.arange(3000) + 0.5) / 200, 300, 0
    truth = np.exp(-0.7 * (grid / 6) ** 1.3).sum() / 200
    for seed in range(trials):
        fits = weibull(cohort(seed, 200, 3, 0.7), cohort(1000 + seed, 500, 16))
        mean, se = fits.predictions["all", "weibull"].restricted_mean(15)
        covered += abs(mean - truth) < 1.96 * se
    assert abs(covered / trials - 0.95) < 3 * np.sqrt(0.05 * 0.95 / trials)


def published(form):
    time, events = REGISTRY["time"].to_numpy(), REGISTRY["event"].to_numpy() > 0
    table = kaplan_meier(time, events, np.arange(15.0))[["time", "survival", "at_risk"]]
    if form == "table":
        return {"external": table}
    if form == "percentages in months":
        table = pd.DataFrame(
            {
                "Months": 12 * table["time"],
                "Survival (%)": 100 * table["survival"],
                "At risk": table["at_risk"],
            }
        )
        return {"external": table}
    if form == "counts":
        alive = table["at_risk"][:8].to_numpy()
        counts = {"start": range(7), "stop": range(1, 8), "n": alive[:-1], "r": alive[1:]}
        return {"external": pd.DataFrame(counts)}
    if form == "patients in days":
        return {"external": REGISTRY.assign(time=time * 365.25), "external_time_unit": "days"}
    curve = kaplan_meier(time, events).query("events > 0")[["time", "survival"]][::3]
    return {"external": curve, "external_at_risk": table[["time", "at_risk"]]}


@pytest.mark.parametrize(
    "form", ["table", "percentages in months", "counts", "patients in days", "curve"]
)
def test_published_forms_give_what_the_patients_give(form):
    ours, theirs = (
        fits.summary.iloc[-1]
        for fits in (weibull(horizon=15), weibull(horizon=15, **published(form)))
    )
    se = ours["mean_to_horizon_se"]
    assert theirs["mean_to_horizon"] == pytest.approx(ours["mean_to_horizon"], abs=0.3 * se)
    assert theirs["mean_to_horizon_se"] == pytest.approx(se, rel=0.1)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({}, None),
        (published("table"), None),
        ({"external": cohort(3, 1500, 16, shape=0.6)}, "differ in shape"),
        ({"external_ratio": 1.5}, "not the stated 1.5"),
        ({"external": published("table")["external"].iloc[[0, 5, 10]]}, "shape decides the ratio"),
        ({"external": REGISTRY.eval("time = time / 12")}, "its follow-up ends at"),
        ({"external": REGISTRY.eval("time = time * 12")}, "Check its unit of time"),
        (
            {"external": published("table")["external"].iloc[:, :2], "external_n": 1500},
            "throughout",
        ),
    ],
)
def test_evidence_that_does_not_suit_the_trial_is_warned_of(options, warning):
    said = " ".join(map(str, weibull(**options).warnings))
    assert warning in said if warning else not said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"external_from": 5}, "cannot be estimated"),
        ({"external_from": 50}, "no event after 50"),
        ({"external_ratio": "1,2,3"}, "is not a ratio"),
        ({"external": None, "external_ratio": 1}, "there is none"),
        ({"external": published("table")["external"].iloc[:, :2]}, "size of the cohort"),
        ({"external": REGISTRY.rename(columns={"event": "dead"})}, "not those of external"),
    ],
)
def test_evidence_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        weibull(**options)


def test_later_evidence_alone_serves_with_a_stated_ratio():
    fits = weibull(external_from=5, external_ratio=0.7)
    _, lower, upper = fits.predictions["all", "weibull"].survival_interval(np.array([12.0]))
    assert lower < np.exp(-0.7 * 2**1.3) < upper < lower + 0.1


def test_arms_borrow_as_if_alone_and_share_the_cohorts_error():
    other = cohort(5, 400, 3)
    both = pd.concat([TRIAL.assign(arm="a"), other.assign(arm="b")])
    fit, alone = weibull(both, by="arm").model(), weibull(external=REGISTRY).model()
    assert_allclose([*fit.coefficients.values()][:2], [*alone.coefficients.values()], rtol=1e-4)
    covariance = np.array(fit.covariance)
    assert_allclose(np.diag(covariance)[:2], np.diag(alone.covariance), rtol=0.15)
    assert covariance[0, 2] > 0.7 * covariance[0, 0]  # Both shapes are mostly the cohort's.
    shifted = weibull(both, covariates="arm", reference={"arm": "b"}, external_ratio=1)
    assert "taken to have arm=b" in words.borrowing(shifted)
    assert shifted.model().distribution({"arm": "b"}).survival(6.0) == pytest.approx(
        1 / np.e, abs=0.03
    )


ARMS = {"a": TRIAL, "b": cohort(5, 400, 3), "c": cohort(6, 200, 3, 1.4)}
THREE_ARMS = pd.concat(rows.assign(arm=arm) for arm, rows in ARMS.items())


def test_the_cohort_counts_once_in_aic_however_many_arms_borrow():
    """Constant hazards with free ratios are a rate for each arm and one for the cohort."""
    totals = [(rows["event"].sum(), rows["time"].sum()) for rows in (*ARMS.values(), REGISTRY)]
    log_likelihood = sum(d * np.log(d / t) - d for d, t in totals)
    fits = fit_survival(THREE_ARMS, by="arm", external=REGISTRY, families="exponential")
    expected = [log_likelihood, 4, 8 - 2 * log_likelihood, 4 * np.log(2500) - 2 * log_likelihood]
    found = fits.fits.loc[0, ["log_likelihood", "parameters", "aic", "bic"]]
    assert_allclose(found.astype(float), expected, atol=1e-4)


def test_parting_a_trial_into_arms_does_not_widen_the_gap_between_families(tmp_path):
    """The cohort decides the shape, so it is close to one parameter with or without `by`."""
    options = {"external": REGISTRY, "families": "exponential,weibull"} | YEARS
    parted = fit_survival(THREE_ARMS, by="arm", **options)
    shared = fit_survival(THREE_ARMS, covariates="arm", **options)
    gaps = [fits.fits["aic"].diff()[1] for fits in (parted, shared)]
    assert gaps[0] == pytest.approx(gaps[1], abs=2)
    assert gaps[0] > 100
    assert 5 < parted.model().parameters < 5.5
    parted.save(tmp_path, report=False)
    assert read_fit(tmp_path / "weibull.json", Files()).aic == parted.fits["aic"][0]


def test_the_backtest_fits_only_what_was_known_at_each_cut():
    rows = fit_survival(REGISTRY, families="exponential,weibull").backtest
    time, event = REGISTRY["time"], REGISTRY["event"]
    assert_allclose(rows["time"], time.quantile(0.9))
    for row in rows[rows["family"] == "exponential"].itertuples():
        rate = event[time <= row.cut].sum() / time.clip(upper=row.cut).sum()
        assert row.predicted == pytest.approx(np.exp(-rate * row.time), rel=1e-5)
        assert row.error > 0.03
    assert (rows.loc[rows["aic_rank"] == 1, "family"] == "weibull").all()


def test_everything_is_saved_and_the_fit_file_is_the_trials_own(tmp_path):
    fits = weibull(backtest=True, **published("table"))
    fits.save(tmp_path)
    assert read_fit(tmp_path / "weibull.json", Files()) == fits.model()
    assert len(pd.read_csv(tmp_path / "backtest.csv")) == 3
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "borrow their shape" in page
    assert "missed survival at" in page


def test_the_command_takes_another_arm_of_the_same_file(cli, tmp_path):
    file = tmp_path / "both.csv"
    pd.concat([TRIAL.assign(arm="new"), REGISTRY.assign(arm="old")]).to_csv(file, index=False)
    done = cli(
        *("fit", "survival", file, "--where", "arm=new", "--family", "weibull", "--backtest"),
        *("--external", file, "--external-where", "arm=old", "--external-ratio", "0.7,0.5,0.98"),
        *("--time-unit", "years", "--no-report", "--out", tmp_path / "out"),
    )
    assert done.status == 0, done.err
    assert "missed survival at" in done.out
    fit = read_fit(tmp_path / "out" / "weibull.json", Files())
    expected = weibull(external_ratio=(0.7, 0.5, 0.98)).model().coefficients
    assert fit.coefficients == pytest.approx(expected, rel=1e-6)


def said(fits):
    return " ".join(map(str, fits.warnings))


def test_a_backtest_of_yearly_visits_is_not_biased_by_cuts_between_them():
    alive = 1e6 * np.exp(-0.1 * np.arange(9))
    visits = pd.DataFrame({"time": range(9), "right": [*range(1, 9), np.inf]})
    visits["count"] = (-np.diff(alive, append=0)).round()
    options = {"upper": "right", "weights": "count", "families": "exponential"}
    table = fit_survival(visits, **options, **YEARS).backtest
    assert (table["cut"] % 1 > 0).any()
    assert_allclose(table["predicted"], np.exp(-0.1 * table["time"]), atol=0.003)


@pytest.mark.parametrize(("ratio", "warned"), [(1.0, False), (0.6, True)])
def test_a_stated_ratio_is_judged_at_like_covariates(ratio, warned):
    trial = pd.concat([cohort(4, 600, 5).assign(new=0), cohort(5, 600, 5, 0.5).assign(new=1)])
    fits = weibull(trial, covariates="new", external_ratio=ratio)
    assert ("not the stated 0.6. That is adjusted" in said(fits)) == warned
    assert bool(fits.warnings) == warned


def test_patients_in_both_cohorts_are_warned_of():
    both = pd.concat([TRIAL.assign(source="trial"), REGISTRY.assign(source="registry")])
    theirs = {"external_where": {"source": "registry"}}
    assert "1,500 of its rows are the trial's too" in said(weibull(both, both, **theirs))
    assert not weibull(both, both, where={"source": "trial"}, **theirs).warnings


def test_the_time_from_which_a_cohort_is_used_is_in_the_trials_unit():
    days = TRIAL.eval("time = time * 365.25")
    options = {"time_unit": "days", "external_time_unit": "years"}
    assert "it is read as 2 days" in said(weibull(days, external_from=2, **options))
    fits = weibull(days, external_from=730, **options)
    assert not fits.warnings
    assert "from 730 days to" in words.borrowing(fits)


def test_a_short_cohort_in_a_known_unit_is_not_blamed_on_its_unit():
    fits = weibull(REGISTRY, TRIAL, external_time_unit="years")
    assert "says nothing of later times. Seek a longer" in said(fits)


def test_a_unit_that_contradicts_the_cohorts_own_is_refused():
    adtte = pd.DataFrame({"AVAL": REGISTRY["time"], "CNSR": 1 - REGISTRY["event"]})
    with pytest.raises(InputError, match=r"in years\. Leave out --external-time-unit"):
        weibull(external=adtte.assign(AVALU="YEARS"), external_time_unit="months")


def test_a_risk_table_is_read_with_the_stated_decimal_mark(write):
    curve = pd.DataFrame({"time": [2.125, 4.125, 8.125], "survival": [0.8, 0.55, 0.2]})
    risk = pd.DataFrame({"time": [0, 2.125, 4.125], "at_risk": [900, 600, 300]})
    text = write("risk.csv", risk.to_csv(sep=";", decimal=",", index=False).replace("0,0;", "0;"))
    found = weibull(external=curve, external_at_risk=text, decimal=",")
    assert found.fits.equals(weibull(external=curve, external_at_risk=risk).fits)
