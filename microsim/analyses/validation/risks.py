"""Who is predicted well: each patient's own risk, by risk group and in scores."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from microsim.analyses.validation.independence import observations
from microsim.analyses.validation.observed import Observation
from microsim.analyses.validation.patient_curves import patient_curve
from microsim.estimation.scores import Outcomes
from microsim.model.observed import PatientRows
from microsim.numeric import Floats, Numeric
from microsim.runs.cohorts import RowCounts, by_row
from microsim.runs.run import Run

_EACH = 2000
"""The patients who are simulated for each observed one, which gives a risk to about a percentage
point."""
_MOST_GROUPS, _EVENTS_A_GROUP, _MOST_TIMES = 5, 15, 3
LEAST_RELIABILITY = 0.5
"""Patients are told apart only if at least this share of the variance in their risks is not
noise."""
GROUPS = [
    *("cohort", "time", "group", "n", "events", "at_risk", "predicted"),
    *("observed", "observed_lower", "observed_upper"),
]
SCORES = [
    *("cohort", "time", "n", "events", "slope", "slope_lower", "slope_upper"),
    *("concordance", "brier", "brier_null", "reliability"),
]


@dataclass(frozen=True, eq=False)
class Risks:
    """The tables `risks`, `risk_groups` and `risk_scores` of `Validation`.

    They cover the cohorts that have `covariates`, whose own patients are simulated.
    """

    patients: pd.DataFrame
    groups: pd.DataFrame
    scores: pd.DataFrame


def risks(run: Run, jobs: int | None) -> Risks:
    patients, groups, scores = [], [], []
    for seen in observations(run.model):
        if not (isinstance(rows := seen.data, PatientRows) and rows.covariates):
            continue
        if seen.mean_count or not len(times := _times(seen, rows)):
            continue
        counts = by_row(
            run.model, run.plan, seen.cohort, np.append(rows.origin, times), _EACH, jobs
        )
        for column, time in enumerate(times, 2):
            which = {"cohort": seen.cohort.name, "time": time}
            risk, reliability = _without_noise(counts, column)
            patients.append(pd.DataFrame(which | {"line": rows.lines, "risk": risk}))
            # One who enters late also stands for the like patients who did not last until then.
            weight = (counts.free[:, 1] + 1) / (counts.free[:, 0] + 1)
            told_apart = reliability >= LEAST_RELIABILITY
            found = _groups(seen, rows, risk, weight, time, told_apart)
            groups += [which | group for group in found]
            own = risk if rows.entry is None else _share(counts, 0, column)[0]
            judged = _scores(rows, risk, own, time, told_apart)
            scores.append(which | judged | {"reliability": reliability})
    return Risks(
        pd.concat(
            patients or [pd.DataFrame(columns=["cohort", "time", "line", "risk"])],
            ignore_index=True,
        ),
        pd.DataFrame(groups, columns=GROUPS),
        pd.DataFrame(scores, columns=SCORES),
    )


def _times(seen: Observation, rows: PatientRows) -> Floats:
    """Return the times at which to judge the patients' risks.

    They are the stated times by which there was an event. If none is stated, they are up to three
    of the usual ones, with ten events so far and at least ten and a tenth of the patients at risk.
    """
    events = np.array([np.sum(rows.follow_up[rows.events] <= time) for time in seen.times])
    if seen.cohort.times_stated:
        return seen.times[events > 0]
    enough = seen.points["at_risk"].to_numpy() >= max(10, len(rows.follow_up) / 10)
    times = seen.times[enough & (events >= 10)]
    chosen: Floats = times[
        np.unique(np.linspace(len(times) - 1, 0, min(_MOST_TIMES, len(times))).round()).astype(int)
    ]
    return chosen


def _share(counts: RowCounts, since: int, column: int) -> tuple[Floats, Floats]:
    """Return each observed patient's risk between two columns of `counts`, and its denominator.

    The risk is (events + 1/2) / (n + 1), for the n simulated copies who are event-free at `since`.
    """
    size = counts.free[:, since] + 1
    return (np.maximum(counts.events[:, column] - counts.events[:, since], 0) + 0.5) / size, size


def _without_noise(counts: RowCounts, column: int) -> tuple[Floats, float]:
    """Return each observed patient's risk, and the share of its variance that is not noise.

    Simulation noise spreads the risks out, which would flatten the calibration slope. So on the
    scale of log(-log(1 - risk)), each is drawn towards the mean by its own share of noise. If noise
    is most of the spread, everyone gets the cohort's mean risk.
    """
    risk, size = _share(counts, 1, column)
    hazard = -np.log1p(-risk)
    logs, noise = np.log(hazard), risk / ((1 - risk) * hazard**2 * size)
    real = max(logs.var() - noise.mean(), 0)
    if (reliability := float(real / (real + noise.mean()))) < LEAST_RELIABILITY:
        had = np.sum(counts.events[:, column] - counts.events[:, 1])
        return np.full(len(risk), (had + 0.5) / (counts.free[:, 1].sum() + 1)), reliability
    logs = logs.mean() + (logs - logs.mean()) * real / (real + noise)
    return -np.expm1(-np.exp(logs)), reliability


def _groups(
    seen: Observation, rows: PatientRows, risk: Floats, weight: Floats, time: float, apart: bool
) -> list[dict[str, float]]:
    """Return a row for each group of patients by predicted `risk`, from the lowest risk up.

    The groups are as equal in size as ties allow. There is only one unless the risks tell patients
    `apart`. A group's predicted risk is its mean, weighted by `weight`.
    """
    followed = np.ones(len(risk), bool) if rows.entry is None else rows.entry < time
    events = rows.events & (rows.follow_up <= time)
    count = np.clip(events.sum() // _EVENTS_A_GROUP, 2, _MOST_GROUPS) if apart else 1
    rank = pd.Series(risk[followed]).rank(pct=True).to_numpy() - 0.5 / followed.sum()
    group = np.full(len(risk), -1)
    group[followed] = np.unique((rank * count).astype(int), return_inverse=True)[1]
    found, incidence = [], bool(seen.cohort.cause)
    for number in range(group.max() + 1):
        own = group == number
        curve = patient_curve(_only(rows, own), incidence, np.array([time]), True).iloc[0]
        limits = curve[["observed", "observed_lower", "observed_upper"]].to_numpy(float)
        observed, *edges = limits if incidence else 1 - limits[[0, 2, 1]]
        if not curve["at_risk"] and curve["observed"] != incidence:  # Its curve ends too soon.
            observed, edges = np.nan, [np.nan, np.nan]
        figures = (number + 1, own.sum(), events[own].sum(), int(curve["at_risk"]))
        predicted = np.average(risk[own], weights=weight[own])
        found.append(dict(zip(GROUPS[2:], (*figures, predicted, observed, *edges), strict=True)))
    return found


def _only(rows: PatientRows, chosen: Numeric) -> PatientRows:
    return replace(
        rows,
        follow_up=rows.follow_up[chosen],
        events=rows.events[chosen],
        competing=rows.competing[chosen],
        entry=None if rows.entry is None else rows.entry[chosen],
    )


def _scores(
    rows: PatientRows, risk: Floats, from_entry: Floats, time: float, apart: bool
) -> dict[str, float]:
    """Return the Brier scores at `time` and, if risks tell patients `apart`, the slope and C.

    The Brier score takes each patient's risk `from_entry`, and the others take `risk`.
    """
    entry = np.zeros(len(risk)) if rows.entry is None else rows.entry
    own = entry < time
    seen = Outcomes(rows.follow_up[own], rows.events[own], rows.competing[own], entry[own], time)
    scores = {"n": own.sum(), "events": seen.events.sum(), "brier": seen.brier(from_entry[own])}
    # With no covariates, the best prediction is the cohort's own curve, from each one's entry.
    moments = np.append(time, entry[own])
    free = patient_curve(replace(rows, events=rows.events | rows.competing), False, moments, False)
    had = patient_curve(rows, bool(rows.competing.any()), moments, False)["observed"].to_numpy()
    scores["brier_null"] = seen.brier(
        np.abs(had[0] - had[1:]) / free["observed"].to_numpy()[1:].clip(1e-12)
    )
    if apart:
        scores |= dict(zip(SCORES[4:7], seen.slope(risk[own]), strict=True))
        scores["concordance"] = seen.concordance(risk[own])
    return scores
