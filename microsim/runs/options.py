"""The options of the functions that simulate. Each is stated here, and once in `cli/shared/`.

One that is left out, or None, comes from the scenario. This module imports nothing heavy.
"""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, TypedDict, cast, get_type_hints

from microsim.docstrings import section
from microsim.keywords import Function, like_command


class ModelOptions(TypedDict, total=False):
    """What decides each patient's history and its value."""

    seed: int | None
    set: Mapping[str, float | str | Callable[..., Any]] | None
    inputs: str | Sequence[str] | None
    threshold: float | None
    cycle_length: float | str | None
    sampling: str | None


class RunOptions(ModelOptions, total=False):
    """Also how many patients are simulated, and by what."""

    patients: int | None
    replications: int | None
    jobs: int | None
    engine: str | None
    progress: bool | Callable[[int, int], None]
    strategies: str | Iterable[str] | None


class ResumableOptions(RunOptions, total=False):
    """Also where long work is done and kept."""

    scheduler: str | None
    checkpoints: str | Path | None
    resume: bool


class LongRunOptions(ResumableOptions, total=False):
    """Also how long a single run goes on."""

    precision: float | None


MEANINGS = {
    "seed": "The seed of the random numbers. Default: the scenario's.",
    "set": (
        'Other values for some of `Model.list_inputs`, such as `{"price": 2000}`. They are applied '
        "after `inputs`. A strategy's own `set` still overrides a parameter."
    ),
    "inputs": "The name of one of the scenario's input sets, or a list of sets to apply in turn.",
    "threshold": (
        "The willingness to pay for a QALY, or for a unit of the scenario's `effect`. Default: "
        "the scenario's."
    ),
    "cycle_length": (
        "Run the model's hazards in cycles of this length: a number in the scenario's time "
        'unit, or text such as `"30 days"`.'
    ),
    "sampling": (
        '`"random"`, or `"sobol"` to spread each replication\'s random numbers evenly for less '
        "Monte Carlo error. Default: the scenario's."
    ),
    "patients": (
        "The number of patients in each replication of each strategy. Default: the scenario's."
    ),
    "replications": (
        "How many times to repeat the simulation with new patients. Default: the scenario's."
    ),
    "jobs": (
        "The number of worker processes. It changes no result. Default: all cores, unless the "
        "work takes only a few seconds."
    ),
    "engine": (
        '`"simpy"` runs each patient as a SimPy process. `"vector"` gives the same patients '
        'faster, and `"compiled"` usually faster still, once it has compiled. `"cohort"` solves '
        'the model in cycles, with no random numbers. Default: `"auto"`, which keeps to simpy '
        "for a few seconds' work and otherwise takes the quickest."
    ),
    "progress": (
        "True to show a progress bar, or a function to call with the work done and the total."
    ),
    "strategies": (
        "The names of the strategies to run, such as those on the efficiency frontier. Each gives "
        "the results that it has among all. Default: all."
    ),
    "precision": (
        "Keep simulating until the Monte Carlo standard error of every incremental net benefit "
        "is below this amount of money. It needs a threshold."
    ),
    "scheduler": "The address of the scheduler of a Dask cluster on which to run.",
    "checkpoints": (
        "A folder in which to keep finished work until the results are saved, so that an "
        "interrupted run can be resumed. The command uses its `--out` folder."
    ),
    "resume": "True to continue an interrupted run from `checkpoints`.",
}
"""What `help()` and the reference say of each option."""
HEADING = "Run options"


def takes(options: type) -> Callable[[Function], Function]:
    """Spell out a function's `**options` in its signature and help, and check its keywords."""

    def decorate(function: Function) -> Function:
        own = inspect.signature(function)
        spelt = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
            for name, hint in get_type_hints(options).items()
            if name not in own.parameters
        ]
        *named, rest = own.parameters.values()
        signature = own.replace(parameters=[*named, *spelt, *[rest] * (rest.name != "options")])

        @wraps(function)
        def spelt_out(*arguments: Any, **keywords: Any) -> Any:
            return function(*arguments, **keywords)

        meanings = {option.name: textwrap.fill(MEANINGS[option.name], 88) for option in spelt}
        spelt_out.__doc__ = f"{inspect.getdoc(function)}\n\n{section(HEADING, meanings)}"
        cast(Any, spelt_out).__signature__ = signature
        return like_command(cast(Function, spelt_out))

    return decorate
