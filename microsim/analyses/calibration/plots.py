"""The model over a cohort, before and after calibration."""

from matplotlib.axes import Axes

from microsim.analyses.validation.plots import plot_validation
from microsim.analyses.validation.predicted import prediction
from microsim.report.style import Entries, colour
from microsim.runs.run import Run


def plot_change(before: Run, after: Run, name: str, ax: Axes) -> Entries:
    (line, _), *entries = plot_validation(after, name, ax)
    cohort = next(cohort for cohort in before.model.cohorts if cohort.name == name)
    old = prediction(before.model, before.tally, cohort)
    dashes = ax.plot(old.times, old.at(old.times), "--", color=colour(1), lw=1.2)[0]
    return [(dashes, "Before calibration"), (line, "After calibration"), *entries]
