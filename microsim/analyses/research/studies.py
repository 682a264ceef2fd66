"""Simulate a proposed study once or more at each point of a sample of the parameters."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from microsim.analyses.research.trial import parameters_of_histories, trial_summaries
from microsim.engines.randomness.streams import name_key
from microsim.errors import InputError
from microsim.model import Model
from microsim.model.compile.binder import Binder
from microsim.model.compile.research import BoundStudy, Observation, bind_studies, patients_in
from microsim.model.ir.expressions import ParameterValue
from microsim.model.ir.traversal import Together, walk
from microsim.numeric import Floats, Numeric
from microsim.runs.options import RunOptions
from microsim.runs.progress import progress_bar

_QUICK, _SLOW = 20_000, 10_000
"""The default number of simulations of a simple study, and that of a trial or a function."""
_MOST_SUMMARIES = 30


def studies_at(model: Model, sample: Mapping[str, Floats]) -> list[BoundStudy]:
    """Return the model's studies, whose expressions have a value for each point of the sample.

    Raises `InputError` if some point puts a value, such as a probability, out of its range.
    """
    variant = replace(model.variant, slots=model.variant.slots | dict(sample))
    binder = Binder(model.scenario, None, model.origins, model.files, variant)
    studies = bind_studies(binder, model.horizon)
    if binder.problems:
        raise InputError(*binder.problems)
    return studies


def informed(model: Model, study: BoundStudy, uncertain: Iterable[str]) -> list[str]:
    """Return those of the `uncertain` parameters on which the study's results can depend."""
    values = [value for observation in study.observations for value in observation.arguments]
    values += filter(None, study.arguments.values())
    read = {parameter.name for parameter in walk(Together((*values,)), ParameterValue)}
    if study.spec.trial:
        read |= parameters_of_histories(model, study.spec.trial.strategies)
    return [name for name in uncertain if name in read]


def simulated(
    model: Model, study: BoundStudy, sample: Mapping[str, Floats], seed: int, options: RunOptions
) -> Iterator[tuple[int, Floats]]:
    """Yield each of a study's sizes, from the smallest, with the study's simulated results.

    The results have a row for each simulation and a column for each summary. The rows pass through
    the whole sample in order, as often as `simulations` needs. The sizes share their random
    numbers, so that the differences between their values are precise.
    """
    spec, points = study.spec, len(next(iter(sample.values())))
    wanted = spec.simulations or (_SLOW if spec.trial or spec.function else _QUICK)
    shape, sizes = (math.ceil(wanted / points), points), sorted(set(spec.sizes))
    trials: list[Floats] = []
    if spec.trial:
        values = {name: np.tile(column, shape[0]) for name, column in sample.items()}
        trials = trial_summaries(model, study, sizes, values, seed, options)
    for index, size in enumerate(sizes):
        columns = trials[index : index + 1]
        for number, observation in enumerate(study.observations):
            # Mirrored numbers make the study's chance uncorrelated with the parameters.
            half = np.random.default_rng([seed, 1, number]).uniform(1e-12, 1, shape)
            half[1::2] = 1 - half[: shape[0] - 1 : 2]
            columns.append(_observed(observation, size, half).reshape(-1, 1))
        if spec.function:
            columns.append(_from_function(study, size, shape, seed, options))
        yield size, np.hstack(columns)


def _observed(observation: Observation, size: int, uniforms: Floats) -> Floats:
    """Return what a study of this size would see, at these quantiles of its distribution.

    That is a binomial or Poisson count or a normal mean, each of which is a sufficient statistic.
    """
    from scipy import stats

    patients = patients_in(observation.share, size)
    first, *rest = (argument.expression.known for argument in observation.arguments)
    if observation.kind == "binomial":
        return np.asarray(stats.binom.ppf(uniforms, patients, first))
    if observation.kind == "poisson":
        mean = first * rest[0] * patients  # SciPy has no quantiles for a huge one.
        exact = stats.poisson.ppf(uniforms, np.minimum(mean, 1e9))
        roughly = mean + np.sqrt(mean) * stats.norm.ppf(uniforms)
        return np.asarray(np.where(mean < 1e9, exact, roughly))
    return np.asarray(stats.norm.ppf(uniforms, first, rest[0] / math.sqrt(patients)))


def _from_function(
    study: BoundStudy, size: int, shape: tuple[int, int], seed: int, options: RunOptions
) -> Floats:
    """Call the user's function once for each simulation, and return its results as rows.

    `shape` is the number of passes through the sample, and of points in it. Raises `InputError`
    unless every call returns the same count of finite numbers.
    """
    assert study.spec.function
    rng = np.random.default_rng([seed, name_key("function")])
    supplied = {"rng": rng} | ({"size": size} if "size" in study.arguments else {})
    columns: dict[str, Numeric] = {
        name: np.broadcast_to(value.expression.known, shape).ravel().tolist()
        for name, value in study.arguments.items()
        if value is not None
    }
    rows, total = list[Floats](), math.prod(shape)
    with progress_bar(options.get("progress"), f"Simulating studies of {size:,}") as progress:
        for row in range(total):
            values = {name: column[row] for name, column in columns.items()}
            returned = study.spec.function(**supplied, **values)
            try:
                rows.append(np.asarray(returned, float).ravel())
                valid = np.isfinite(rows[-1]).all() and len(rows[-1]) == len(rows[0])
            except (TypeError, ValueError):
                valid = False
            if not (valid and 0 < len(rows[0]) <= _MOST_SUMMARIES):
                given = ", ".join(f"{k} = {v:g}" for k, v in ({"size": size} | values).items())
                cause = f"the function returned {repr(returned)[:60]} for {given}"
                remedy = (
                    f"Return from 1 to {_MOST_SUMMARIES} finite numbers that sum up the study, "
                    "such as a mean or a count, and as many each time."
                )
                raise InputError.at(study.place, cause, remedy)
            progress(row + 1, total)
    return np.array(rows)
