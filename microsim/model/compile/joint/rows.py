"""Distributions that are the rows of a table, such as a posterior sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from microsim.errors import InputError, suggest
from microsim.model.checks.catalogue import placed
from microsim.model.checks.data_files import (
    few_draws,
    pooled_draws,
    unaligned_draws,
    value_outside_its_draws,
)
from microsim.model.compile.binder import Binder
from microsim.model.uncertainty import Uncertain
from microsim.numeric import Floats
from microsim.scenario import schema
from microsim.scenario.document import KeyPath, Origins
from microsim.scenario.files import Files
from microsim.scenario.samples import Sample, in_order_of, read_joint


def with_posterior_means(
    scenario: schema.Scenario, origins: Origins, files: Files
) -> tuple[schema.Scenario, Origins]:
    """The scenario with each parameter that only a joint's file states, at its draws' mean."""
    parameters, copies = dict(scenario.parameters), dict[KeyPath, KeyPath]()
    for label, joint in scenario.joint.items():
        if joint.file is None or parameters.keys() >= set(joint.parameters):
            continue
        sample = read_joint(label, joint, origins.place(("joint", label, "file")), files)
        for name, mean in zip(sample.names, sample.values.tolist(), strict=True):
            if name not in parameters:
                note, shown = f"the mean of its draws in {label}", (joint.labels or {}).get(name)
                parameters[name] = schema.Parameter(
                    value=mean, source=joint.source, description=note, label=shown
                )
                copies["parameters", name] = ("joint", label)
    if not copies:
        return scenario, origins
    origins = origins.with_copies(copies)
    return scenario.model_copy(update={"parameters": parameters}), origins


def bind_rows(binder: Binder, label: str, spec: schema.Joint, values: Floats) -> Sample:
    """A joint's sample, around the scenario's `values`. A faulty file raises `InputError`."""
    path = ("joint", label)
    for key in ("columns", "labels"):
        for name in (name for name in getattr(spec, key) or {} if name not in spec.parameters):
            cause = f"'{name}' is not one of its `parameters`"
            binder.problem((*path, key, name), cause, suggest(name, spec.parameters))
    sample = read_joint(label, spec, binder.place((*path, "file")), binder.files)
    weights = np.ones(sample.draws.shape[1]) if sample.weights is None else sample.weights
    effective = round(weights.sum() ** 2 / np.sum(weights**2))
    binder.warn((*path, "file"), few_draws(effective, sample.weights is not None))
    binder.warn((*path, "file"), pooled_draws(sample.pooled))
    for index, (name, value) in enumerate(zip(spec.parameters, values, strict=True)):
        if name not in binder.variant.replaced and value != sample.values[index]:
            limits = _quantiles(sample, index, np.array([0.025, 0.975]))
            binder.warn(path, value_outside_its_draws(name, value, *limits))
    return replace(sample, values=values)


def from_rows(sample: Sample, parts: Sequence[Sample] = ()) -> Uncertain:
    """Each draw takes a whole row of the sample, with replacement. It may be made of `parts`."""
    owners = [(part, index) for part in parts or [sample] for index in range(len(part.names))]
    drawn, moved = partial(_whole_rows, sample), partial(_one_column, owners, sample.values)
    return Uncertain(sample.label, sample.names, sample.values, "rows", drawn, moved=moved)


def with_aligned_draws(
    binder: Binder, found: list[Uncertain], samples: list[Sample]
) -> list[Uncertain]:
    """The distributions, with one in place of all the samples that name the same `draw` columns,
    and with those of tables and curves. Raises `InputError` if such samples do not match."""
    for first, second in combinations(samples, 2):
        alike = first.numbers and set(first.numbers) == set(second.numbers)
        if alike and not (first.numbered_by and second.numbered_by):
            binder.warnings += placed(unaligned_draws(first.label), second.place)
        if first.numbered_by & second.numbered_by and first.numbered_by != second.numbered_by:
            cause = f"this has only some of its `draw` columns in common with {first.label}"
            raise InputError.at(second.place, cause, "Give both the same.")
    runs: dict[object, list[Sample]] = {}
    for sample in samples:
        runs.setdefault(sample.numbered_by or id(sample), []).append(sample)
    joined = [run for run in runs.values() if len(run) > 1 or run[0].is_of_curves]
    gone = {sample.names for run in joined for sample in run}
    held = binder.variant.replaced
    kept = [group for group in found if group.names not in gone]
    return kept + [replace(from_rows(_side_by_side(run), run), held=held) for run in joined]


def _side_by_side(run: list[Sample]) -> Sample:
    """One sample from several of one run, whose draws are matched by their numbers."""
    first, weights, draws = run[0], None, []
    for own in run:
        rows = in_order_of(first.numbers, own.numbers, own.place, f"{first.label} and {own.label}")
        draws.append(own.draws[:, rows])
        if own.weights is not None:
            shares = own.weights[rows] / own.weights.sum()
            if weights is not None and not np.allclose(weights, shares):
                cause = "samples that take the same draw have different weights"
                raise InputError.at(own.place, cause, "Give them the same weights.")
            weights = shares
    if weights is not None and (plain := next((own for own in run if own.weights is None), None)):
        cause = "this takes the same draw as a weighted sample, and so needs the same weights"
        raise InputError.at(plain.place, cause, "Give it the same `weight`, or resample them all.")
    return replace(
        first,
        label=" + ".join(own.label for own in run),
        names=tuple(name for own in run for name in own.names),
        draws=np.vstack(draws),
        values=np.concatenate([own.values for own in run]),
        weights=weights,
    )


def _whole_rows(sample: Sample, uniforms: Floats) -> Floats:
    if sample.weights is None:
        return sample.draws[:, (uniforms[0] * sample.draws.shape[1]).astype(np.intp)]
    edges = np.cumsum(sample.weights)
    return sample.draws[:, np.searchsorted(edges[:-1], uniforms[0] * edges[-1], "right")]


def _one_column(
    owners: list[tuple[Sample, int]], values: Floats, index: int, probabilities: Floats
) -> Floats:
    moved = np.repeat(values[:, None], len(probabilities), axis=1)
    moved[index] = _quantiles(*owners[index], probabilities)
    return moved


def _quantiles(sample: Sample, index: int, probabilities: Floats) -> Floats:
    """The quantiles of one name. Those of a rank, or of weighted draws, are among the draws."""
    draws = sample.draws[index]
    if sample.weights is None and not sample.is_of_curves:
        return np.asarray(np.quantile(draws, probabilities))
    return np.asarray(
        np.quantile(draws, probabilities, method="inverted_cdf", weights=sample.weights)
    )
