"""The report of a Bayesian calibration."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from microsim.analyses.calibration.bayes import plots, words
from microsim.analyses.calibration.bayes.sample import Sample
from microsim.analyses.calibration.words import labelled
from microsim.analyses.measures.report import target_picture
from microsim.analyses.measures.words import target_caption, target_cells
from microsim.model import Model
from microsim.report.page import Block, Grid, Picture, Text
from microsim.report.style import legend, panels


def sections(
    model: Model,
    sample: Sample,
    estimates: pd.DataFrame,
    fit: pd.DataFrame,
    warnings: Sequence[str],
) -> dict[str, list[Block]]:
    """Return the report's sections on the posterior, and on its fit to the targets."""
    figure, axes = panels(len(sample.names), height=2.4)
    entries = [plots.plot_posterior(model, sample, index, ax) for index, ax in enumerate(axes)]
    legend(figure, entries[0], loc="outside lower center", ncols=2)
    caption = (
        "A parameter is open if its posterior is still spread over more than 80% of its prior. "
        "Its combinations with others may be better known."
    )
    estimates = labelled(model, estimates)
    answer: list[Block] = [
        Text(words.headline(estimates), "lead"),
        *(Text(warning, "warning") for warning in warnings),
        Grid(words.estimate_cells(estimates), caption, 2, list(estimates["status"] == "open")),
        Text(" ".join(words.method(sample))),
        Picture("posterior", figure, "Each parameter's prior and posterior."),
    ]
    if len(sample.names) > 1:
        caption = "The draws in pairs. A ridge means that one parameter can stand in for another."
        if len(sample.names) > plots.MOST_IN_PAIRS:
            caption += f" These are the first {plots.MOST_IN_PAIRS} parameters."
        answer.append(Picture("posterior_pairs", plots.pairs(model, sample), caption))
    return {"Posterior": answer, "Fit to the targets": _fit(model, sample, fit) if len(fit) else []}


def _fit(model: Model, sample: Sample, fit: pd.DataFrame) -> list[Block]:
    shading = "The posterior mean of the model's value, with shading that holds 95% of the draws."
    if not sample.plan.exact:
        shading += " Both include Monte Carlo noise."
    if any(model.scenario.validation[name].measure is None for name in fit["target"]):
        shading += " A cohort is shown as its risk in each interval."
    errors = "standard errors" + " that include the noise" * sample.plan.same_patients
    caption = (
        f"A residual is the gap between an observed figure and the model, in {errors}. The "
        "predictive p is the chance that new data would fit worse. The model was fitted to these "
        "targets, so agreement does not validate it."
    )
    return [
        target_picture(model, fit, shading),
        Grid(words.fit_cells(fit), caption),
        Grid(target_cells(fit), target_caption(fit), 3, folded=True),
    ]
