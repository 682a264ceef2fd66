"""A posterior in words and short tables, for the terminal and the report."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from microsim.analyses.calibration.bayes.sample import Sample
from microsim.analyses.measures.words import figure, with_range
from microsim.analyses.validation.words import p_cell
from microsim.errors import Place, Problem
from microsim.report.prose import counted, series


def headline(estimates: pd.DataFrame) -> str:
    """Which parameters the targets narrow, and which they leave open."""
    informed, left = (
        series(estimates.loc[estimates["status"] == status, "parameter"], 30)
        for status in ("informed", "open")
    )
    sentences = [f"The targets narrow {informed}."] * bool(informed)
    sentences += [f"They leave {left} open when each is taken alone."] * bool(left)
    return " ".join(sentences).replace("They", "They" if informed else "The targets")


def method(sample: Sample) -> list[str]:
    """How the posterior was sampled, and what its base case is."""
    plan = sample.plan
    size = f"{plan.patients * plan.replications:,} patients per strategy"
    sentences = [
        f"{sample.effective_size:,.0f} effective draws came from {counted(sample.runs, 'run')}, "
        + ("each solved for a cohort." if plan.exact else f"with {size} ({plan.engine} engine).")
    ]
    if plan.exact:
        sentences.append("Its cycles only approximate any hazard that is in continuous time.")
    elif not plan.same_patients:
        sentences.append(f"Their noise widens an interval by up to {sample.widening:.0%}.")
    if (evidence := sample.log_marginal_likelihood) == evidence:
        error = sample.effective_size**-0.5
        sentences.append(f"The log marginal likelihood is {evidence:,.2f} (error {error:.2f}).")
        if not plan.exact:
            sentences.append("Noise biases it beyond that error, in favour of a poor fit.")
    if not sample.mean_fits:
        sentences.append("The posterior means fit badly together, so the base case is one draw.")
    return sentences


def doubts(sample: Sample, draws: int) -> Iterator[Problem]:
    """What went wrong in sampling."""
    if not sample.finished:
        cause = f"sampling stopped with {sample.effective_size:,.0f} of {draws:,} effective draws"
        remedy = "Do not rely on it. Narrow the priors, or calibrate fewer parameters."
        yield Problem(Place(item="draws"), cause, remedy)
    size = sample.plan.patients * sample.plan.replications
    remedy = f"Give about {figure(float(f'{sample.patients_needed:.2g}'))} with --patients"
    remedy += ", or use the cohort engine if it can solve the model."
    if sample.plan.same_patients:
        cause = (
            f"{size:,} patients are too few for these targets, so all runs shared them. That "
            "shifts the posterior, and its widened intervals allow for the shift only roughly"
        )
        yield Problem(Place(item="patients"), cause, remedy)
    elif sample.widening > 0.25:
        cause = f"Monte Carlo noise widens an interval by up to {sample.widening:.0%}"
        times = ((1 + sample.widening) ** 2 - 1) / 0.2
        yield Problem(Place(item="patients"), cause, f"Simulate {times:.0f} times as many.")


def estimate_cells(table: pd.DataFrame) -> pd.DataFrame:
    """Each parameter's prior and posterior."""
    renamed = table.rename(
        columns={"prior_mean": "prior", "lower": "mean_lower", "upper": "mean_upper"}
    )
    return pd.DataFrame(
        {
            "Parameter": table["parameter"],
            "Status": table["status"],
            "Prior mean (95%)": with_range(renamed, "prior"),
            "Posterior mean (95%)": with_range(renamed, "mean"),
            "Base case": table["value"].map(figure),
        }
    )


def fit_cells(table: pd.DataFrame) -> pd.DataFrame:
    """How well each target is fitted."""
    rows = [
        (name, str(len(own)), f"{own['residual'].abs().max():.1f}", p_cell(own["p_value"].iloc[0]))
        for name, own in table.groupby("target", sort=False)
    ]
    return pd.DataFrame(rows, columns=["Target", "Figures", "Largest residual", "Predictive p"])
