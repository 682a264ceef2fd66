"""Fit the hazards of hcc_recurrence.yaml, and print the summary figures that it states.

    python scenarios/refit/hcc_recurrence.py VISITS [--second PATIENTS] [--out scenarios/data]

VISITS is the data set DTSDHCC of the R package SurvivalPath, and PATIENTS is hepatoCellular of the
R package asaur. Save each as a CSV file. It takes a few minutes.

A recurrence is a visit that shows a new lesion. Visits stop long before the follow-up for death
does. To take it that nothing recurred in between would understate the recurrences, and to censor
everyone at their last visit would lose every death. So the recurrences after the last visit are
missing data. Each round imputes them, given the last round's hazards and the patient's survival,
and fits the completed histories. The rounds are pooled by Rubin's rules. This assumes that when a
patient's visits stop says nothing more about their recurrences.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

import microsim
from microsim.estimation.joint_estimates import shared_out
from microsim.estimation.kaplan_meier import kaplan_meier
from microsim.runs.progress import progress_bar
from microsim.scenario.fit_file import Fit
from microsim.tables import read_table

VISIT_COLUMNS = {
    "ID": "patient",
    "Day": "day",
    "Age": "age",
    "Amount.of.Hepatic.Lesions": "lesions",
    "Largest.Diameter.of.Hepatic.Lesions": "diameter",
    "New.Lesion": "new",
    "Child_pugh_score": "child_pugh",
    "AFP": "afp",
    "Embolization": "embolised",
    "Resection": "resected",
    "Status_of_death": "died",
    "OStime_day": "days_left",
}
ATTRIBUTES = ["age", "large", "multiple", "many", "high_afp", "impaired"]
FILES = {
    "treated": "hcc_first_recurrence.json",
    "recurred": "hcc_later_recurrence.json",
    "death": "hcc_excess_death.json",
}
DATA = Path(__file__).parents[1] / "data"
STATES = ["treated", "recurred"]
FAMILIES = ["exponential", "weibull", "gompertz"]
MOST_COUNTED, PROPOSALS, YEAR, YEARS = 3, 20, 365.25, np.array([1.0, 3.0, 5.0])
SOURCE = (
    "fitted to 2,360 patients of Sun Yat-sen University Cancer Center (R package SurvivalPath), "
    "with the recurrences after each one's last visit imputed"
)
LIFE_TABLE = pd.read_csv(DATA / "japan_2000.csv").query("sex == 'male'").set_index("age")["qx"]


def read(path: Path, columns: list[str]) -> pd.DataFrame:
    table = read_table(path, columns)
    found = {name: table.numbers(name) for name in columns if name != "Day" or name in table}
    if len(found) < len(columns):  # The package gives each visit's date instead.
        found["Day"] = table.dates("Date").astype(float)
    return pd.DataFrame(found)


def patients_and_recurrences(path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each patient, and one for each recurrence that was seen. Times are in years."""
    visits = read(path, list(VISIT_COLUMNS)).rename(columns=VISIT_COLUMNS)
    treatments = [visits["resected"] == 1, visits["embolised"] == 1]
    visits["treatment"] = np.select(treatments, ["resection", "embolisation"], "neither")
    first = visits.drop_duplicates("patient").set_index("patient")
    visits["time"] = (visits["day"] - visits["patient"].map(first["day"])) / YEAR
    end = first["days_left"].clip(lower=0.5) / YEAR
    # A few visits are dated before the first, or on or after the day of death.
    visits = visits[visits["time"].between(0, visits["patient"].map(end) - 0.5 / YEAR)]
    patients = pd.DataFrame(
        {
            "first": first["treatment"],
            "age": first["age"].where(first["age"] > 0, first["age"].median()),
            "large": first["diameter"] > 50,
            "multiple": first["lesions"] > 1,
            "many": first["lesions"] >= 4,
            "high_afp": first["afp"] > 400,
            "impaired": first["child_pugh"] > 5,
            "last_visit": visits.groupby("patient")["time"].max(),
            "end": end,
            "died": first["died"] == 1,
        }
    )
    # Only 21 recurrences were resected, which is too few to give that an effect of its own.
    visits = visits.assign(retreated=1.0 * (visits["treatment"] != "neither"))
    seen = visits.query("new > 0 and time > 0").drop_duplicates(["patient", "time"])
    patients = patients.astype(dict.fromkeys(ATTRIBUTES, float)).fillna({"last_visit": 0})
    return patients, seen[["patient", "time", "retreated"]]


def stays_of(patients: pd.DataFrame, recurrences: pd.DataFrame) -> pd.DataFrame:
    """A row for each stay, if these were all the recurrences."""
    firsts = patients.reset_index().assign(time=0.0, retreated=0.0)
    stays = pd.concat([firsts[["patient", "time", "retreated"]], recurrences])
    stays = stays.sort_values(["patient", "time"], ignore_index=True).join(patients, on="patient")
    number, stop = stays.groupby("patient").cumcount(), stays.groupby("patient")["time"].shift(-1)
    return stays.rename(columns={"time": "start"}).assign(
        stop=stop.fillna(stays["end"]),
        to=np.where(stop.notna(), "recurred", "censored"),
        dies=stop.isna() & stays["died"],
        background=-np.log1p(-LIFE_TABLE[(stays["age"] + stays["end"]).astype(int)].to_numpy()),
        earlier=number.clip(upper=MOST_COUNTED),
        course=np.where(number > 0, "recurred after " + stays["first"], "no recurrence"),
        **{"from": np.where(number > 0, "recurred", "treated")},
    )


def recurrence_fits(stays: pd.DataFrame, fits: dict[str, Fit]) -> dict[str, Fit]:
    """By state, the time to the next recurrence, in the families of `fits` or else the best."""
    result = microsim.fit_transitions(
        stays[["patient", "from", "to", "start", "stop", "first", "retreated", *ATTRIBUTES]],
        time_unit="years",
        arm="first",
        covariates=[*ATTRIBUTES, "retreated"],
        count=f"earlier=recurred:{MOST_COUNTED}",
        families=[f"{state}:recurred={fits[state].family}" for state in STATES]
        if fits
        else FAMILIES,
        robust=True,
    )
    return {route.origin: route.fit for route in result.routes}


def death_fit(stays: pd.DataFrame, fits: dict[str, Fit]) -> Fit:
    """The hazard above the life table's, in the time since the first treatment.

    On a clock that restarted at each recurrence, any death could be explained by an unseen
    recurrence just before it. Deaths with no recurrence are too few to divide by first treatment.
    """
    covariates = [*ATTRIBUTES, "earlier", "retreated"]
    result = microsim.fit_survival(
        stays[["start", "stop", "dies", "background", "course", *covariates]],
        time="stop",
        entry="start",
        event="dies",
        background="background",
        by="course",
        covariates=covariates,
        families=fits["death"].family if fits else FAMILIES,
        time_unit="years",
    )
    return result.model().model_copy(update={"clock": "model"})


def hazard_of(fit: Fit, stays: pd.DataFrame) -> microsim.hazards.Family:
    columns = [stays[covariate.name].to_numpy(float) for covariate in fit.covariates]
    return fit.at(pd.Index(fit.by.levels).get_indexer(stays[fit.by.name]), columns)


def proposed(
    last: pd.DataFrame, fits: dict[str, Fit], shares: pd.Series, rng: np.random.Generator
) -> pd.DataFrame:
    """Recurrences from each `last` stay's last visit to the end of follow-up, with no death."""
    found, stays = [], last.assign(since=last["last_visit"])
    while len(stays):
        time, waited = np.empty(len(stays)), (stays["since"] - stays["start"]).to_numpy()
        for state in STATES:
            hazard = hazard_of(fits[state], stays[rows := (stays["from"] == state).to_numpy()])
            time[rows] = hazard.time_after(waited[rows], rng.exponential(size=rows.sum()))
        time = stays["start"] + np.maximum(time, waited + 0.5 / YEAR)
        stays = stays.assign(start=time, since=time)[time < stays["end"] - 0.5 / YEAR]
        stays["retreated"] = 1.0 * (rng.random(len(stays)) < shares[stays["first"]].to_numpy())
        stays["from"], stays["earlier"] = (
            "recurred",
            (stays["earlier"] + 1).clip(upper=MOST_COUNTED),
        )
        found.append(stays[["patient", "start", "retreated"]])
    return pd.concat(found).rename(columns={"start": "time"})


def chance_of_outcome(stays: pd.DataFrame, death: Fit) -> pd.Series:
    """By patient, the log-likelihood of their survival and any death, given their stays."""
    hazard, start, stop = (
        hazard_of(death, stays),
        stays["start"].to_numpy(),
        stays["stop"].to_numpy(),
    )
    dying = stays["dies"] * np.log(hazard.hazard(stop) + stays["background"])
    return (dying - hazard.between(start, stop)).groupby(stays["patient"]).sum()


def imputed(
    patients: pd.DataFrame,
    seen: pd.DataFrame,
    hidden: pd.DataFrame,
    fits: dict[str, Fit],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """New hidden recurrences, drawn by their likelihood from the present ones and some proposals.

    Keeping the present ones among the candidates makes the draw exact for any number of proposals.
    """
    size = int(patients.index.max()) + 1

    def copies(rows: pd.DataFrame, first: int) -> pd.DataFrame:
        each = (
            rows.assign(patient=rows["patient"] + k * size) for k in range(first, PROPOSALS + 1)
        )
        return pd.concat(each)

    last = stays_of(patients, seen).drop_duplicates("patient", keep="last")
    candidates = pd.concat(
        [hidden, proposed(copies(last, 1), fits, retreated(patients, seen)["mean"], rng)]
    )
    everyone = copies(patients.reset_index(), 0).set_index("patient")
    logs = chance_of_outcome(
        stays_of(everyone, pd.concat([copies(seen, 0), candidates])), fits["death"]
    )
    chosen = (logs + rng.gumbel(size=len(logs))).groupby(logs.index % size).idxmax()
    kept = candidates[candidates["patient"].isin(chosen)]
    return kept.assign(patient=kept["patient"] % size)


def retreated(patients: pd.DataFrame, seen: pd.DataFrame) -> pd.DataFrame:
    """By first treatment, how many recurrences were seen, and the share that were treated."""
    return seen.groupby(seen["patient"].map(patients["first"]))["retreated"].agg(["size", "mean"])


def drawn(fit: Fit, rng: np.random.Generator) -> Fit:
    values = rng.multivariate_normal(list(fit.coefficients.values()), fit.covariance)
    return fit.model_copy(update={"coefficients": dict(zip(fit.coefficients, values, strict=True))})


def refit(patients: pd.DataFrame, seen: pd.DataFrame, rounds: int) -> dict[str, Fit]:
    """The pooled fits. The first quarter of the rounds only settle, and choose the families."""
    rng, hidden, kept = np.random.default_rng(1), seen[:0], []
    fits = recurrence_fits(stays_of(patients.assign(end=patients["last_visit"]), seen), {})
    fits["death"] = death_fit(stays_of(patients, seen), {})
    with progress_bar(sys.stderr.isatty(), "Imputing") as advance:
        for number in range(rounds):
            sampled = {key: drawn(fit, rng) for key, fit in fits.items()}
            hidden = imputed(patients, seen, hidden, sampled, rng)
            stays, is_settled = stays_of(patients, pd.concat([seen, hidden])), number >= rounds // 4
            settled = fits if is_settled else {}
            fits = recurrence_fits(stays, settled) | {"death": death_fit(stays, settled)}
            kept += [[fits[key] for key in FILES]] * is_settled
            advance(number + 1, rounds)
    print(f"{len(seen):,} recurrences were seen, and the last round imputed {len(hidden):,}.")
    return dict(zip(FILES, pooled(kept), strict=True))


def pooled(rounds: list[list[Fit]]) -> list[Fit]:
    """The mean estimates, whose covariance is that within the rounds plus that between them."""
    values = np.array([[v for fit in fits for v in fit.coefficients.values()] for fits in rounds])
    within = np.mean([block_diag(*(fit.covariance for fit in fits)) for fits in rounds], axis=0)
    sizes, found = [len(fit.coefficients) for fit in rounds[-1]], []
    parts = shared_out(within + (1 + 1 / len(rounds)) * np.cov(values.T), sizes)
    means = np.split(values.mean(axis=0), np.cumsum(sizes)[:-1])
    for fit, mean, (covariance, paired) in zip(rounds[-1], means, parts, strict=True):
        coefficients = dict(zip(fit.coefficients, mean.tolist(), strict=True))
        changes = {"coefficients": coefficients, "covariance": covariance, "paired": paired}
        found.append(fit.model_copy(update=changes | {"source": SOURCE}))
    return found


def cohort(years: pd.Series, happened: pd.Series, attributes: pd.DataFrame) -> dict:
    """The keys with which the scenario states a cohort's Kaplan-Meier curve and its case mix."""
    curve = kaplan_meier(years.to_numpy(), happened.to_numpy(bool), YEARS).set_index("time")
    curve = curve.round(3).rename(index=int)
    return {
        "n": len(years),
        "survival": curve["survival"].to_dict(),
        "intervals": {
            time: [row["lower"], row["upper"]] for time, row in curve.to_dict("index").items()
        },
        "baseline": attributes.mean().round(3).to_dict(),
    }


def own_cohorts(patients: pd.DataFrame) -> dict[str, dict]:
    return {
        f"Sun Yat-sen {first}": cohort(rows["end"], rows["died"], rows[ATTRIBUTES])
        for first, rows in patients[patients["first"] != "neither"].groupby("first")
    }


def second_cohorts(path: Path) -> dict[str, dict]:
    """The file does not define its codes 1 and 2. That with the worse survival is taken as yes."""
    rows = read(path, ["Age", "Tumorsize", "Tumormultiplicity", "OS", "Death", "RFS", "Recurrence"])
    mix = {
        "age": rows["Age"],
        "large": rows["Tumorsize"] - 1,
        "multiple": rows["Tumormultiplicity"] - 1,
    }
    either = (rows["Recurrence"] == 1) | (rows["Death"] == 1)
    return {
        "Li overall survival": cohort(rows["OS"] / 12, rows["Death"], pd.DataFrame(mix)),
        "Li recurrence-free survival": cohort(rows["RFS"] / 12, either, pd.DataFrame(mix)),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("visits", type=Path)
    parser.add_argument("--second", type=Path)
    parser.add_argument("--out", type=Path, default=DATA)
    parser.add_argument("--rounds", type=int, default=200)
    asked = parser.parse_args()
    patients, seen = patients_and_recurrences(asked.visits)
    print(patients[ATTRIBUTES].agg(["mean", "std"]).round(3))
    print(patients.groupby("large")[ATTRIBUTES].mean().round(3))
    print(patients.query("multiple == 1").groupby("large")["many"].mean().round(3))
    print(retreated(patients, seen).round(3))
    for name, keys in (
        own_cohorts(patients) | (second_cohorts(asked.second) if asked.second else {})
    ).items():
        print(f"{name}: {keys}")
    for key, fit in refit(patients, seen, asked.rounds).items():
        fit.write(asked.out / FILES[key])
        print(f"{key}: {fit.family}, written to {asked.out / FILES[key]}")
