"""Fit the hazards of hcc_recurrence.yaml, and print the summary figures that it states.

    python scenarios/refit/hcc_recurrence.py VISITS [--second PATIENTS] [--out scenarios/data]

VISITS is the data set DTSDHCC of the R package SurvivalPath, and PATIENTS is hepatoCellular of the
R package asaur. Each may be the package's own R file, or a CSV. It takes a few minutes.

A recurrence is a visit that shows a new lesion. Visits stop long before the follow-up for death
does. To take it that nothing recurred in between would understate the recurrences, and to censor
everyone at their last visit would lose every death. So the recurrences after the last visit are
treated as missing data. Each round imputes them, given the last round's hazards and the patient's
time of death, and fits the completed histories. The rounds are pooled by Rubin's rules. This
assumes that when a patient's visits stop says nothing more about their recurrences.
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
    "treated:recurred": "hcc_first_recurrence.json",
    "treated:dead": "hcc_death_before_recurrence.json",
    "recurred:recurred": "hcc_later_recurrence.json",
    "recurred:dead": "hcc_death_after_recurrence.json",
}
FAMILIES = ["exponential", "weibull", "gompertz"]
MOST_COUNTED, PROPOSALS, YEAR, YEARS = 3, 20, 365.25, np.array([1.0, 3.0, 5.0])
SOURCE = (
    "fitted to 2,360 patients of Sun Yat-sen University Cancer Center (R package SurvivalPath), "
    "with the recurrences after each patient's last visit imputed"
)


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
    seen = visits.query("new > 0 and time > 0").drop_duplicates(["patient", "time"])
    patients = patients.astype(dict.fromkeys(ATTRIBUTES, float)).fillna({"last_visit": 0})
    return patients, seen[["patient", "time", "treatment"]]


def stays_of(patients: pd.DataFrame, recurrences: pd.DataFrame) -> pd.DataFrame:
    """A row for each stay, if these were all the recurrences."""
    firsts = patients.reset_index().assign(time=0.0, treatment=patients["first"].to_numpy())
    stays = pd.concat([firsts[["patient", "time", "treatment"]], recurrences])
    stays = stays.sort_values(["patient", "time"], ignore_index=True).join(patients, on="patient")
    number, stop = stays.groupby("patient").cumcount(), stays.groupby("patient")["time"].shift(-1)
    return stays.rename(columns={"time": "start"}).assign(
        stop=stop.fillna(stays["end"]),
        to=np.where(stop.notna(), "recurred", np.where(stays["died"], "dead", "censored")),
        earlier=number.clip(upper=MOST_COUNTED),
        **{"from": np.where(number > 0, "recurred", "treated")},
    )


def fitted(stays: pd.DataFrame, families: list[str]) -> dict[str, Fit]:
    """The best of the families for each transition."""
    result = microsim.fit_transitions(
        stays[["patient", "from", "to", "start", "stop", "first", "treatment", *ATTRIBUTES]],
        time_unit="years",
        arm="first",
        covariates=[*ATTRIBUTES, "treatment"],
        count=f"earlier=recurred:{MOST_COUNTED}",
        families=families,
    )
    return {route.key: route.fit for route in result.routes}


def hazard_of(fit: Fit, stays: pd.DataFrame) -> microsim.hazards.Family:
    columns = [
        (stays[own.name] == level if level else stays[own.name]).to_numpy(float)
        for own in fit.covariates
        for level in (own.levels or [None, None])[1:]
    ]
    return fit.at(pd.Index(fit.by.levels).get_indexer(stays["first"]), columns)


def by_state(stays: pd.DataFrame, fits: dict[str, Fit], target: str):
    """For each state, which of the stays are in it, and their hazard of going to `target`."""
    for state in ("treated", "recurred"):
        rows = (stays["from"] == state).to_numpy()
        yield rows, hazard_of(fits[f"{state}:{target}"], stays[rows])


def proposed(
    last: pd.DataFrame, fits: dict[str, Fit], shares: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    """Recurrences from each `last` stay's last visit to the end of follow-up, with no death."""
    found, stays = [], last.assign(since=last["last_visit"])
    while len(stays):
        time, waited = np.empty(len(stays)), (stays["since"] - stays["start"]).to_numpy()
        for rows, hazard in by_state(stays, fits, "recurred"):
            time[rows] = hazard.time_after(waited[rows], rng.exponential(size=rows.sum()))
        time = stays["start"] + np.maximum(time, waited + 0.5 / YEAR)
        stays = stays.assign(start=time, since=time)[time < stays["end"] - 0.5 / YEAR]
        edges = shares.loc[stays["first"]].to_numpy().cumsum(axis=1)[:, :-1]
        stays["treatment"] = shares.columns[(rng.random((len(stays), 1)) > edges).sum(axis=1)]
        stays["from"], stays["earlier"] = (
            "recurred",
            (stays["earlier"] + 1).clip(upper=MOST_COUNTED),
        )
        found.append(stays[["patient", "start", "treatment"]])
    return pd.concat(found).rename(columns={"start": "time"})


def chance_of_outcome(stays: pd.DataFrame, fits: dict[str, Fit]) -> pd.Series:
    """By patient, the log-likelihood of their survival and any death, given their stays."""
    logs, length = np.empty(len(stays)), (stays["stop"] - stays["start"]).to_numpy()
    for rows, hazard in by_state(stays, fits, "dead"):
        dying = (stays["to"][rows] == "dead") * np.log(hazard.hazard(length[rows]))
        logs[rows] = dying - hazard.cumulative(length[rows])
    return pd.Series(logs).groupby(stays["patient"].to_numpy()).sum()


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
        [hidden, proposed(copies(last, 1), fits, retreated(patients, seen, "index"), rng)]
    )
    everyone = copies(patients.reset_index(), 0).set_index("patient")
    logs = chance_of_outcome(stays_of(everyone, pd.concat([copies(seen, 0), candidates])), fits)
    chosen = (logs + rng.gumbel(size=len(logs))).groupby(logs.index % size).idxmax()
    kept = candidates[candidates["patient"].isin(chosen)]
    return kept.assign(patient=kept["patient"] % size)


def retreated(patients: pd.DataFrame, seen: pd.DataFrame, normalize: str | bool) -> pd.DataFrame:
    """By first treatment, how the recurrences that were seen were treated."""
    first = seen["patient"].map(patients["first"])
    return pd.crosstab(first, seen["treatment"], normalize=normalize)


def drawn(fit: Fit, rng: np.random.Generator) -> Fit:
    values = rng.multivariate_normal(list(fit.coefficients.values()), fit.covariance)
    return fit.model_copy(update={"coefficients": dict(zip(fit.coefficients, values, strict=True))})


def refit(patients: pd.DataFrame, seen: pd.DataFrame, rounds: int) -> dict[str, Fit]:
    """Each transition's pooled fit. The first quarter of the rounds only choose the families."""
    rng, hidden, families, kept = np.random.default_rng(1), seen[:0], FAMILIES, []
    fits = fitted(stays_of(patients, seen), families)
    with progress_bar(sys.stderr.isatty(), "Imputing") as advance:
        for number in range(rounds):
            hidden = imputed(
                patients, seen, hidden, {k: drawn(f, rng) for k, f in fits.items()}, rng
            )
            if number == rounds // 4:
                families = [f"{key}={fit.family}" for key, fit in fits.items()]
            fits = fitted(stays_of(patients, pd.concat([seen, hidden])), families)
            if number >= rounds // 4:
                kept.append([fits[key] for key in FILES])
            advance(number + 1, rounds)
    print(f"{len(seen):,} recurrences were seen, and the last round imputed {len(hidden):,}.")
    return dict(zip(FILES, pooled(kept), strict=True))


def pooled(rounds: list[list[Fit]]) -> list[Fit]:
    """The mean estimates, whose covariance is that within the rounds plus that between them."""
    values = np.array([[v for fit in fits for v in fit.coefficients.values()] for fits in rounds])
    within = (
        block_diag(*(f.clustered_covariance or f.covariance for f in fits)) for fits in rounds
    )
    covariance = sum(within) / len(rounds) + (1 + 1 / len(rounds)) * np.cov(values.T)
    sizes = [len(fit.coefficients) for fit in rounds[-1]]
    means = np.split(values.mean(axis=0), np.cumsum(sizes)[:-1])
    return [
        fit.model_copy(
            update={
                "coefficients": dict(zip(fit.coefficients, mean.tolist(), strict=True)),
                "covariance": own,
                "clustered_covariance": None,
                "paired": paired,
                "source": SOURCE,
            }
        )
        for fit, mean, (own, paired) in zip(
            rounds[-1], means, shared_out(covariance, sizes), strict=True
        )
    ]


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
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "data")
    parser.add_argument("--rounds", type=int, default=240)
    asked = parser.parse_args()
    patients, seen = patients_and_recurrences(asked.visits)
    resected = patients[patients["first"] == "resection"]
    print("The resected patients:", resected[ATTRIBUTES].describe().round(3), sep="\n")
    print(
        resected.groupby("large")[ATTRIBUTES].mean().round(3),
        retreated(patients, seen, False),
        sep="\n",
    )
    for name, keys in (
        own_cohorts(patients) | (second_cohorts(asked.second) if asked.second else {})
    ).items():
        print(f"{name}: {keys}")
    for key, fit in refit(patients, seen, asked.rounds).items():
        fit.write(asked.out / FILES[key])
        print(f"{key}: {fit.family}, written to {asked.out / FILES[key]}")
