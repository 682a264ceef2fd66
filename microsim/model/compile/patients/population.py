"""A scenario's `population` as draws, in an order in which they can be made."""

from __future__ import annotations

import graphlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from microsim.errors import InputError, listing
from microsim.model.checks.data_files import misspelt_category
from microsim.model.compile.binder import Binder, MayRead
from microsim.model.compile.branches import bind_branching
from microsim.model.compile.patients.attributes import bind_time_to_event
from microsim.model.ir import distributions
from microsim.model.ir.attributes import Distributed, Draw, Resampled
from microsim.model.ir.distributions import IMPOSSIBLE_REMEDY, SAMPLERS
from microsim.model.ir.grouping import CONTINUOUS, InGroups, column_in_groups
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.strategy import Fault
from microsim.numeric import FINITE, NON_NEGATIVE, Domain, Numeric
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.scenario.files import TABLE_OPTIONS, beside
from microsim.tables.cells import plain_name

_BOUND = Domain("a number", -np.inf, np.inf)
_UNBOUNDED = {"min": -np.inf, "max": np.inf}
_DISTRIBUTIONS: dict[str | None, tuple[Callable[..., Numeric], dict[str, Domain]]] = {
    None: (distributions.given, {"value": FINITE}),
    "normal": (
        distributions.normal,
        {"mean": FINITE, "sd": NON_NEGATIVE, "min": _BOUND, "max": _BOUND},
    ),
    **{name: (own.quantile, own.domains) for name, own in SAMPLERS.items() if name != "normal"},
}
"""By an attribute's `distribution`, its quantile function and the range of each of its keys."""


def bind_population(binder: Binder) -> dict[str, Draw]:
    """How each attribute is drawn, in an order in which each reads only earlier ones."""
    specs = {
        name: spec if isinstance(spec, schema.Attribute) else schema.Attribute(value=spec)
        for name, spec in binder.scenario.population.items()
    }
    # Labels come first, because any other attribute's expression may compare with them.
    for name, spec in specs.items():
        if spec.probabilities:
            binder.labels[name] = tuple(sorted(spec.probabilities))
    bound: dict[str, Draw] = {}
    for name, spec in sorted(specs.items(), key=lambda item: item[1].file is None):
        with binder.collecting():
            if draw := _attribute(binder, name, spec):
                bound[name] = draw
    try:
        order = graphlib.TopologicalSorter({name: sorted(d.reads) for name, d in bound.items()})
        return {name: bound[name] for name in order.static_order() if name in bound}
    except graphlib.CycleError as error:
        circle = error.args[1]
        cause = f"attributes depend on each other in a circle ({' -> '.join(circle)})"
        binder.problem(("population", circle[0]), cause, "Break the circle.")
        return {}


def _attribute(binder: Binder, name: str, spec: schema.Attribute) -> Draw | None:
    """How one attribute is drawn. None if its keys do not fit, which is noted."""
    path, stream = ("population", name), f"attribute {name}"
    notes = {"source", "description", "distribution", "correlation"}
    given = {key: value for key, value in spec if value is not None and key not in notes}
    if spec.hazard is not None and spec.distribution is None:
        fits = binder.keys_fit(set(given), {"hazard"}, set(), path, "a time to an event")
        return bind_time_to_event(binder, name, spec.hazard) if fits else None
    if spec.file is not None and spec.distribution is None:
        fits = binder.keys_fit(
            set(given),
            {"file"},
            {"column", "weight", "groups", *TABLE_OPTIONS},
            path,
            "a file's column",
        )
        return _grouped(binder, name, spec, _column(binder, name, spec, path)) if fits else None
    what = f"a {spec.distribution} distribution" if spec.distribution else "a plain attribute"
    if spec.distribution == "categorical":
        if not binder.keys_fit(set(given), {"probabilities"}, set(), path, what):
            return None
        labels, at = binder.labels.get(name, ()), (*path, "probabilities")
        return bind_branching(
            binder, given["probabilities"], labels, at, stream, MayRead.ATTRIBUTES
        )

    quantile, domains = _DISTRIBUTIONS[spec.distribution]
    defaults = _UNBOUNDED if spec.distribution == "normal" else {}
    optional = {*defaults, *["groups"] * (quantile in CONTINUOUS)}
    if not binder.keys_fit(set(given), domains.keys() - defaults, optional, path, what):
        return None
    arguments = tuple(
        binder.quantity((defaults | given)[key], (*path, key), domain, MayRead.ATTRIBUTES)
        for key, domain in domains.items()
    )
    binder.require(path, _impossible, quantile, *arguments)
    quantile = InGroups(quantile, spec.groups) if spec.groups else quantile
    return Distributed(stream, quantile, arguments, binder.place(path))


@np.errstate(all="ignore")
def _impossible(quantile: Callable[..., Numeric], *arguments: Quantity) -> Fault:
    values = [argument.constant for argument in arguments]
    valid = None in values or np.isfinite(quantile(0.5, *values))
    return None if valid else ("no distribution has these parameters", IMPOSSIBLE_REMEDY)


def _column(binder: Binder, name: str, spec: schema.Attribute, path: KeyPath) -> Resampled:
    """An attribute that is a column of a file. Text becomes a category, and gets `labels`."""
    column, place = spec.column or name, binder.place((*path, "file"))
    table = binder.files.table(spec, place, [column])
    if table.holds_numbers(column):
        values = table.numbers(column)
    elif table.holds_yes_no(column):
        values = table.events(column).astype(float)
    else:
        binder.warn((*path, "file"), misspelt_category(table, column))
        labels, codes = np.unique(table.labels(column), return_inverse=True)
        binder.labels[name], values = tuple(labels.tolist()), codes.astype(float)
    # Named after the table's first attribute, so that renaming or moving the file changes nothing.
    own, population = _table_of(binder, name), binder.scenario.population
    together = sorted(other for other in population if _table_of(binder, other) == own)
    stream = f"row of {together[0]}"
    named = {getattr(population[other], "weight", None) or "" for other in together} - {""}
    if len(set(map(plain_name, named))) > 1 and spec.weight:
        cause = f"attributes that share a row have the weights {listing(sorted(named))}"
        raise InputError.at(binder.place((*path, "weight")), cause, "Give them one `weight`.")
    if not named:
        return Resampled(stream, values)
    weights = table.weights(min(named))
    return Resampled(stream, values[weights > 0], weights[weights > 0])


def _grouped(binder: Binder, name: str, spec: schema.Attribute, draw: Resampled) -> Resampled:
    """The column in the `groups` that its attribute asks for, if it asks for any."""
    if spec.groups is None:
        return draw
    if name in binder.labels:
        path = ("population", name, "groups")
        binder.problem(path, "this column holds text, which has no mean", "Remove `groups`.")
    return replace(draw, column=column_in_groups(draw.column, draw.weights, spec.groups))


def _table_of(binder: Binder, name: str) -> tuple[Path, str | None] | None:
    """The file and sheet that an attribute is drawn from. Those of one table share a row."""
    spec, place = binder.scenario.population[name], binder.place(("population", name, "file"))
    if not isinstance(spec, schema.Attribute) or spec.file is None:
        return None
    try:
        table = binder.files.table(spec, place, [spec.column or name])
    except InputError:
        return None  # It is reported when that attribute is bound.
    return beside(spec.file, place).resolve(), table.sheet
