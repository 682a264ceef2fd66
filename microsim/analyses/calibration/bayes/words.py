"""A posterior in words and short tables, for the terminal and the report."""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd

from microsim.analyses.calibration.bayes.runs import MOST_NOISE
from microsim.analyses.calibration.bayes.sample import Sample
from microsim.analyses.measures.words import with_range
from microsim.errors import Place, Problem
from microsim.report.numbers import p_cell, significant
from microsim.report.prose import counted, quoted


def headline(estimates: pd.DataFrame) -> str:
    """Return sentences on which parameters the targets inform, and which they leave open.

    They do not say "narrow", since a posterior may only have moved from its prior.
    """
    informed, left = (
        quoted(estimates.loc[estimates["status"] == status, "parameter"], 30)
        for status in ("informed", "open")
    )
    opening = f"The targets inform {informed}. They" if informed else "The targets"
    if not left:
        return f"The targets inform {informed}."
    return f"{opening} say little about {left}" + (
        ", except perhaps in combination." if len(estimates) > 1 else "."
    )


def method(sample: Sample) -> list[str]:
    """Return sentences on how the posterior was sampled, and on what its base case is."""
    plan = sample.plan
    size = f"{plan.patients * plan.replications:,} patients per strategy"
    sentences = [
        f"{sample.effective_size:,.0f} effective draws came from {counted(sample.runs, 'run')}, "
        + ("each solved for a cohort." if plan.exact else f"with {size} ({plan.engine} engine).")
    ]
    if sample.effective_size > 1.5 * (kept := len(sample.values)):
        sentences.append(f"These results are of the {kept:,} that were kept.")
    if not plan.exact:
        sentences.append(f"Monte Carlo noise widens an interval by up to {sample.widening:.0%}.")
    if (evidence := sample.log_marginal_likelihood) == evidence:
        error = sample.effective_size**-0.5
        sentences.append(f"The log marginal likelihood is {evidence:,.2f} (error {error:.2f}).")
        if not plan.exact:
            sentences.append(
                "It counts the noise as error in the targets, which flatters a poor fit."
            )
    if not sample.mean_fits:
        sentences.append(
            "The model fits badly at the posterior mean, so the base case is one draw."
        )
    return sentences


def doubts(sample: Sample, draws: int) -> Iterator[Problem]:
    """Yield warnings that sampling stopped early, or that its runs had too few patients."""
    if not sample.finished:
        cause = f"sampling stopped with {sample.effective_size:,.0f} of {draws:,} effective draws"
        remedy = "Do not rely on it. Narrow the priors, or calibrate fewer parameters."
        yield Problem(Place(item="draws"), cause, remedy)
    size = sample.plan.patients * sample.plan.replications
    needed = float(f"{sample.patients_needed:.2g}")
    remedy = f"Give {f'about {needed:,.0f}' if needed < math.inf else 'many more'} with --patients"
    remedy += ", or use the cohort engine if it can solve the model."
    if sample.plan.same_patients:
        cause = (
            f"{size:,} patients are too few for these targets, so all runs shared them. That "
            "shifts the posterior, perhaps by more than its intervals allow for. It also widens "
            "them, which can make a parameter seem open"
        )
        yield Problem(Place(item="patients"), cause, remedy)
    elif sample.widening > 0.25:
        cause = f"Monte Carlo noise widens an interval by up to {sample.widening:.0%}"
        times = ((1 + sample.widening) ** 2 - 1) / MOST_NOISE
        yield Problem(Place(item="patients"), cause, f"Simulate {times:.0f} times as many.")


def estimate_cells(table: pd.DataFrame) -> pd.DataFrame:
    """Format each parameter's prior, posterior and value in the base case."""
    renamed = table.rename(
        columns={"prior_mean": "prior", "lower": "mean_lower", "upper": "mean_upper"}
    )
    return pd.DataFrame(
        {
            "Parameter": table["parameter"],
            "Status": table["status"],
            "Prior mean (95%)": with_range(renamed, "prior"),
            "Posterior mean (95%)": with_range(renamed, "mean"),
            "Base case": table["value"].map(significant),
        }
    )


def fit_cells(table: pd.DataFrame) -> pd.DataFrame:
    """Format a row for each target, with its largest residual and its predictive p-value."""
    rows = [
        (name, str(len(own)), f"{own['residual'].abs().max():.1f}", p_cell(own["p_value"].iloc[0]))
        for name, own in table.groupby("target", sort=False)
    ]
    return pd.DataFrame(rows, columns=["Target", "Figures", "Largest residual", "Predictive p"])
