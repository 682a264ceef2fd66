"""The posterior against the prior, and its pairs."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from microsim.analyses.calibration.bayes.sample import Sample
from microsim.model import Model
from microsim.model.labels import parameter_label
from microsim.report.style import Entries, colour, label

MOST_IN_PAIRS = 10


def plot_posterior(model: Model, sample: Sample, index: int, ax: Axes) -> Entries:
    """Draw one parameter's prior and posterior as histograms, and return the legend's entries."""
    prior, drawn = sample.prior[:, index], sample.values[:, index]
    reach = [*np.quantile(prior, [0.002, 0.998]), drawn.min(), drawn.max()]
    before = ax.stairs(*np.histogram(prior, 40, (min(reach), max(reach)), density=True))
    before.set(fill=True, color="#CCCCCC")
    bins = min(30, math.isqrt(len(drawn)))  # More would show modes that are only chance.
    after = ax.stairs(
        *np.histogram(drawn, bins, density=True), fill=True, color=colour(0), alpha=0.75
    )
    ax.set(xlabel=label(parameter_label(model, sample.names[index])), ylabel="Density", yticks=[])
    ax.locator_params(axis="x", nbins=5)
    return [(before, "Prior"), (after, "Posterior")]


def plot_pair(model: Model, sample: Sample, across: int, up: int, ax: Axes) -> Axes:
    """Draw a dot for each of the first 2,000 draws of the parameters at these two positions."""
    x, y = sample.values[:2000, [across, up]].T
    opacity = min(1, 350 / min(len(x), 1000))
    ax.plot(x, y, ".", color=colour(0), ms=3, alpha=opacity, mew=0, rasterized=True)
    width = 28 if len(sample.names) <= 4 else 16  # More parameters make each plot smaller.
    titles = [label(parameter_label(model, sample.names[i]), width) for i in (across, up)]
    ax.set(xlabel=titles[0], ylabel=titles[1])
    ax.locator_params(nbins=3)
    return ax


def pairs(model: Model, sample: Sample) -> Figure:
    """Return a triangle of plots, one for each pair of the first `MOST_IN_PAIRS` parameters."""
    count = min(len(sample.names), MOST_IN_PAIRS) - 1
    side = min(3.5 + 1.2 * count, 11)
    figure = Figure(figsize=(side, side * 0.9), layout="constrained")
    for row in range(count):
        for column in range(row + 1):
            ax = figure.add_subplot(count, count, row * count + column + 1)
            plot_pair(model, sample, column, row + 1, ax).label_outer()
            ax.tick_params(labelsize="small")
    return figure
