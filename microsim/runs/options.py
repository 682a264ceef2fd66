"""The options of the functions that simulate. Each is stated here, and once in `cli/options.py`.

One that is left out, or None, comes from the scenario. This module imports nothing heavy.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, TypedDict, TypeVar, cast, get_type_hints

Function = TypeVar("Function", bound=Callable[..., Any])


class ModelOptions(TypedDict, total=False):
    """What decides each patient's history and its value."""

    seed: int | None
    set: Mapping[str, float | str] | None
    """Other values for some parameters, applied after `inputs`."""
    inputs: str | Sequence[str] | None
    """The names of input sets to use, in turn."""
    threshold: float | None
    """Willingness to pay for a QALY."""
    cycle_length: float | None
    """Run the model's hazards in cycles of this length, in the scenario's time unit."""
    sampling: str | None
    """random, or sobol for random numbers spread evenly within each replication."""


class RunOptions(ModelOptions, total=False):
    """Also how many patients are simulated, and by what."""

    patients: int | None
    """In each replication of each strategy."""
    replications: int | None
    jobs: int | None
    """Worker processes. Default: all cores. It changes no result."""
    engine: str | None
    """auto (the default), simpy, vector or cohort."""
    progress: bool | Callable[[int, int], None]
    """Show a progress bar, or call this with how much is done and out of how much."""


class LongRunOptions(RunOptions, total=False):
    """Also what a single long run needs."""

    precision: float | None
    """Go on until incremental net benefit has a standard error below this amount."""
    scheduler: str | None
    """The address of a Dask cluster."""
    checkpoints: str | Path | None
    """A folder in which finished blocks are kept until the results are saved."""
    resume: bool
    """Go on from the blocks in `checkpoints`."""


def takes(options: type) -> Callable[[Function], Function]:
    """Spell out a function's `**options` in its signature, and refuse any other keyword."""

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
        def checked(*arguments: Any, **keywords: Any) -> Any:
            signature.bind(*arguments, **keywords)
            return function(*arguments, **keywords)

        cast(Any, checked).__signature__ = signature
        return cast(Function, checked)

    return decorate
