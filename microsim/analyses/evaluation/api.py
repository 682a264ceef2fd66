"""`evaluate`: simulate a model at each row of a table of parameter values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from microsim.analyses.evaluation.tables import means_by_row
from microsim.errors import InputError, Place, suggest
from microsim.model import Model
from microsim.model.loading import ModelLike
from microsim.numeric import Indices
from microsim.outcomes import TOTALS
from microsim.runs import evaluation
from microsim.runs.options import RunOptions, takes
from microsim.runs.plan import plan_run, prepare, settings_for_draws
from microsim.runs.progress import progress_bar
from microsim.runs.runner import Runner
from microsim.runs.totals import naming_the_draw


@takes(RunOptions)
def evaluate(
    model: ModelLike,
    frame: pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]],
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """Simulate the model at each row of parameter values, for your own optimiser or sampler.

    Every row has the same patients, so a row's results do not depend on the others and change
    smoothly with its values. As in `psa`, a row has one replication unless you give `replications`,
    or the scenario's number if patients interact. A strategy's own `set` still overrides a value.

    Args:
        model: The path of a scenario file, a `Scenario` or a `Model`.
        frame: A data frame with a column for each parameter to change, or a dictionary of columns
            or of single values. Other inputs have the names that `Model.list_inputs` gives them.
            `Psa.parameter_draws` can be given as it is.

    Returns:
        A row for each `row` of the frame, by its index, and each `strategy`. It has the mean
        `life_years`, `qalys` and `cost`, and `outcome.NAME` for each of the scenario's outcomes.
        Each has a Monte Carlo standard error, in a column that ends in `_se`.

    Raises:
        InputError: If a column names no parameter, or a row makes the model invalid.
    """
    model = prepare(model, options)
    frame, settings = _checked(model, frame), settings_for_draws(model, options)
    names = [*TOTALS, *(f"outcome.{name}" for name in model.scenario.outcomes)]
    found = np.empty((len(frame), len(model.arms), len(names), 2))
    groups, batch = zip(*_batches(model, frame), strict=True)
    first = model.at(batch[0])
    with naming_the_draw(first, settings.replications):
        engine, size = options.get("engine"), len(groups[0])
        plan = plan_run(first, settings, engine, draws=size, repeats=len(frame) / size)
    plan = replace(plan, same_patients=True)
    with progress_bar(options.get("progress")) as progress:
        runner = Runner(options.get("jobs"), progress=progress if len(batch) == 1 else None)
        if len(batch) == 1:
            found[:] = means_by_row(first, plan, runner)
        else:
            results = evaluation.evaluate(model, plan, batch, means_by_row, runner)
            for done, (rows, means) in enumerate(zip(groups, results, strict=True), 1):
                found[rows] = means
                progress(done, len(batch))
    index = pd.MultiIndex.from_product(
        [range(len(frame)), model.strategies], names=["row", "strategy"]
    )
    columns = [f"{name}{suffix}" for name in names for suffix in ("", "_se")]
    table = pd.DataFrame(found.reshape(len(index), -1), index, columns).reset_index()
    return table.assign(row=frame.index.to_flat_index()[table["row"]])


def _checked(model: Model, given: Any) -> pd.DataFrame:
    """Return the values as a data frame with a column for each input.

    Raises `InputError` if there is no row, a column names no input, or a value is missing.
    """
    place = Place(item="frame")
    if isinstance(given, Mapping | pd.Series) and not any(map(np.ndim, dict(given).values())):
        given = [dict(given)]
    try:
        frame = pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        remedy = "Give a data frame, or a dictionary of lists that are equally long."
        raise InputError.at(place, f"this is not a table ({error})", remedy) from None
    known = [*model.named_inputs, *(n for group in model.uncertainty for n in group.names)]
    if "draw" in frame and "draw" not in known:
        frame = frame.set_index("draw")
    if not len(frame) or frame.columns.has_duplicates:
        cause = "there are no rows, or two columns have one name"
        raise InputError.at(place, cause, "Give a column a parameter, and a row a set of values.")
    for name, column in frame.items():
        if name not in known:
            remedy = suggest(name, known) if isinstance(name, str) else "Name the columns."
            raise InputError.at(place, f"unknown parameter '{name}'", remedy)
        if column.dtype == object and any(map(callable, column)):
            remedy = "Give numbers or texts. To compare functions, make a strategy of each."
            raise InputError.at(place, f"'{name}' is given a function", remedy)
        if column.isna().any():
            cause = f"row {column.isna().idxmax()} has no value of '{name}'"
            raise InputError.at(place, cause, "Give every row a value.")
    return frame


def _batches(model: Model, frame: pd.DataFrame) -> Iterator[tuple[Indices, evaluation.Values]]:
    """Yield the positions and the values of each set of rows that can be run together as draws.

    Rows are run apart if they differ in a text or in a value that decides the model's shape, and
    always if patients interact.
    """
    numeric = frame.select_dtypes(["number", "bool"]).columns
    free = {name for name in numeric if name not in model.typed.settled and model.has_slot(name)}
    shaping = [name for name in frame if name not in free]
    if model.common.interacts:  # Only then do all rows have the same arrivals and supplies.
        kinds: Any = range(len(frame))
    else:
        kinds = frame.groupby(shaping, observed=True).ngroup() if shaping else [0] * len(frame)
    for rows in pd.Series(range(len(frame))).groupby(np.asarray(kinds)).indices.values():
        own = frame.iloc[rows]
        shared = frame.columns if len(rows) == 1 else shaping
        values = {name: own[name].to_numpy(float) for name in frame if name not in shared}
        for name in shared:
            value = own[name].iloc[0]
            values[name] = value if isinstance(value, str) else float(value)
        yield rows, values
