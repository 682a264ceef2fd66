"""The one call from values of a model's parameters to its outputs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np

from microsim.errors import InputError
from microsim.model import Model
from microsim.numeric import Numeric
from microsim.runs.parallel import in_parallel
from microsim.runs.plan import Plan
from microsim.runs.runner import Runner

Output = TypeVar("Output")
Values: TypeAlias = Mapping[str, Numeric]
"""Values for some parameters and fitted coefficients: each a number, or an array of draws."""


def evaluate(
    model: Model,
    plan: Plan,
    batch: Sequence[Values],
    output: Callable[[Model, Plan, Runner], Output],
    runner: Runner,
) -> Iterator[Output]:
    """For each set of values in the batch, the `output` of running the plan with the model at them.

    The values go into the model's slots, so it is not compiled again. Every set has the same random
    numbers, while each draw within a set has patients of its own. The runner's workers share out
    the sets, or the blocks of a lone one. Raises `InputError`, naming the values, if they are
    invalid.
    """
    if len(batch) == 1:
        return iter([_at(model, plan, output, runner, batch[0])])
    return in_parallel(partial(_at, model, plan, output, None), batch, len(batch), runner.jobs)


def _at(
    model: Model,
    plan: Plan,
    output: Callable[[Model, Plan, Runner], Output],
    runner: Runner | None,
    values: Values,
) -> Output:
    with naming_the_values(values):
        return output(model.at(values), plan, runner or Runner(jobs=1))


@contextmanager
def naming_the_values(values: Values) -> Iterator[None]:
    """Add the values that were being tried to any fault."""
    try:
        yield
    except InputError as error:
        if not (named := [f"{k} = {v}" for k, v in values.items() if not np.ndim(v)]):
            raise
        tried = f", with {', '.join(named)}"
        raise InputError(*(replace(p, cause=p.cause + tried) for p in error.problems)) from None
