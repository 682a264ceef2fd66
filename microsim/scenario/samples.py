"""Posterior samples as people hold them: wide or long, weighted, in chains, or of whole curves."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from microsim.errors import InputError, Place, listing, suggest
from microsim.numeric import Floats, Indices
from microsim.scenario.files import Files, beside, named_at
from microsim.scenario.schema import Joint
from microsim.tables import Table, decode
from microsim.tables.cells import code, plain_name
from microsim.tables.mcmc import index_beside, is_coda_chain, with_index
from microsim.tables.rows import rows_among

_NUMBERINGS = ("iteration", "iter", "draw", "sample", "sim", "simulation", "run")
_CHAINS = ("chain", "chains")
Number = tuple[object, ...]
"""What tells one draw from the others: its file among the chains, and its cells in some columns."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Some quantities' draws from one distribution."""

    label: str
    names: tuple[str, ...]
    draws: Floats
    """A row for each name, and a column for each draw."""
    values: Floats
    """Each name's value in the base case."""
    weights: Floats | None
    numbers: tuple[Number, ...]
    """Each draw's number. It is empty if nothing numbers them."""
    numbered_by: frozenset[str]
    """The plain names of the columns that the scenario gives as `draw`."""
    place: Place
    pooled: str | None = None
    """A column that is not read, and that seems to tell different quantities apart."""
    is_of_curves: bool = False
    """Whether its one name only says which table or curve applies, by their rank."""


def read_joint(label: str, spec: Joint, place: Place, files: Files) -> Sample:
    """The draws of a joint's parameters, whose values are their means.

    Raises `InputError` for a faulty file.
    """
    key = label, repr(spec), spec.file if isinstance(spec.file, str) else None, place.file
    if key not in files.samples:
        if (spec.by is None) != (spec.column is None):
            cause = "a long file needs both `by` and `column`"
            raise InputError.at(place, cause, "Name the column of quantities, and that of values.")
        names = spec.file if isinstance(spec.file, list) else [spec.file]
        chains = [
            _chain(label, spec.model_copy(update={"file": name}), place, files) for name in names
        ]
        draws = np.hstack([chain.draws for chain in chains])
        weights = (
            np.concatenate([c.weights for c in chains if c.weights is not None])
            if spec.weight
            else None
        )
        numbers = tuple((file, *own) for file, chain in enumerate(chains) for own in chain.numbers)
        if draws.shape[1] < 2:
            raise InputError.at(place, "one row is not a distribution", "Give a row for each draw.")
        means = np.average(draws, axis=1, weights=weights)
        files.samples[key] = replace(
            chains[0], draws=draws, values=means, weights=weights, numbers=numbers
        )
    return files.samples[key]  # type: ignore[no-any-return]


def _chain(label: str, spec: Joint, place: Place, files: Files) -> Sample:
    """The draws in one of a joint's files."""
    columns = [(spec.columns or {}).get(name, name) for name in spec.parameters]
    named = [*(spec.draw or ()), *(spec.where or ())]
    named += filter(None, [spec.weight, spec.by, spec.column])
    table = files.table(spec, place, [*named, *(() if spec.by else columns)])
    if spec.index is not None or is_coda_chain(table):
        table = _with_its_index(table, spec, place, files)
    table = rows_among(table, spec.where)
    numbering = spec.draw or _numbering(table)
    parts = [_level(table, spec.by, column) for column in columns] if spec.by else [table]
    if len(_coded(parts[0], numbering)[0]) < len(parts[0]):  # Each chain restarts its numbers.
        given = set(map(plain_name, numbering))
        chains = [c for c in table.header if _bare(c) in _CHAINS and plain_name(c) not in given]
        numbering = [*chains, *numbering] if numbering else []
    pooled = _pooling(parts[0], numbering, {*named, *columns})
    numbers = [
        _numbers(part, numbering, must_differ=bool(spec.draw), pooled=pooled) for part in parts
    ]
    if spec.by:
        order = [
            in_order_of(numbers[0], own, place, f"'{columns[0]}' and '{name}'")
            for name, own in zip(columns, numbers, strict=True)
        ]
        draws = [
            part.numbers(str(spec.column))[rows] for part, rows in zip(parts, order, strict=True)
        ]
    else:
        draws = [table.numbers(column) for column in columns]
    return Sample(
        label,
        tuple(spec.parameters),
        np.array(draws),
        np.array([]),
        parts[0].weights(spec.weight) if spec.weight else None,
        numbers[0] if numbering else (),
        frozenset(map(plain_name, spec.draw or ())),
        place,
        pooled,
    )


def read_curves(
    table: Table,
    label: str,
    numbering: Sequence[str],
    keys: Sequence[str],
    column: str,
    place: Place,
) -> tuple[Sample, Table, Floats]:
    """A long table in which every draw gives a value for each combination of `keys`.

    Returns the sample of the draws' ranks, the rows of the first draw, and the values. Those have a
    column for each of these rows. Their first row is the mean, and the draws follow from the one
    whose values are lowest on average. So a rank is one number that stands for a whole curve.
    """
    numbers, draw = _coded(table, numbering)
    cells, cell = _coded(table, keys)
    counts = np.bincount(draw * len(cells) + cell, minlength=len(numbers) * len(cells))
    remedy = (
        "Choose one curve's rows with `where`, or add the column that numbers the chains to `draw`."
    )
    table.refuse(keys[0], counts[draw * len(cells) + cell] > 1, "one draw has this twice", remedy)
    if not counts.all() or len(numbers) < 2:
        cause = f"there must be several draws, each with the same values of {listing(keys)}"
        raise InputError.at(place, cause, "Give every draw a row for each.")
    values = np.empty((len(numbers), len(cells)))
    values[draw, cell] = table.numbers(column)
    first = np.flatnonzero(draw == 0)
    order = np.argsort(values.mean(axis=1), kind="stable")
    ranks, names = np.argsort(order).astype(np.float64) + 1, (f"{label}: rank of draw",)
    own, named = tuple((0, *number, 0) for number in numbers), frozenset(map(plain_name, numbering))
    sample = Sample(
        label, names, ranks[None], np.zeros(1), None, own, named, place, is_of_curves=True
    )
    curves = np.vstack([values.mean(axis=0), values[order]])
    return sample, table.select(first), curves[:, cell[first]]


def in_order_of(
    wanted: Sequence[Number], own: Sequence[Number], place: Place, both: str
) -> Indices:
    """The position in `own` of each wanted draw. Raises `InputError` unless they are the same."""
    if set(wanted) != set(own):
        cause = f"{both} do not have the same draws ({len(wanted):,} and {len(own):,})"
        remedy = "Give both the same iterations. Samples of separate runs need no `draw` in common."
        raise InputError.at(place, cause, remedy)
    positions = {number: position for position, number in enumerate(own)}
    return np.array([positions[number] for number in wanted], np.intp)


def _coded(table: Table, columns: Sequence[str]) -> tuple[list[Number], Indices]:
    """Each distinct combination of these columns' cells, and which of them each row has."""
    texts = [table.labels(column) for column in columns]
    plain = {cell: code(cell) for own in texts for cell in set(own)}  # So that 1.0 is 1.
    found: dict[Number, int] = {}
    rows = (
        zip(*(map(plain.__getitem__, own) for own in texts), strict=True)
        if texts
        else [()] * len(table)
    )
    positions = np.array([found.setdefault(row, len(found)) for row in rows], np.intp)
    return list(found), positions


def _numbers(
    table: Table, numbering: Sequence[str], must_differ: bool, pooled: str | None
) -> tuple[Number, ...]:
    """Each row's cells in `numbering`, and how many rows before it have the same.

    So chains that lie one under another, and restart their iterations, are still told apart.
    """
    distinct, positions = _coded(table, numbering)
    if must_differ and pooled:
        cause = f"a draw has several rows, which differ in '{pooled}'"
        remedy = "Spread them with `by` and `column`, choose with `where`, or add it to `draw`."
        table.refuse(numbering[0], np.bincount(positions)[positions] > 1, cause, remedy)
    seen, numbers = Counter[int](), []
    for position in positions.tolist():
        numbers.append((*distinct[position], seen[position]))
        seen[position] += 1
    return tuple(numbers)


def _numbering(table: Table) -> list[str]:
    """The columns that seem to number the draws."""
    own = [column for column in table.header if _bare(column) in _NUMBERINGS]
    chains = [column for column in table.header if _bare(column) in _CHAINS]
    return [
        c
        for c in (*chains, *own)
        if own and not table.missing(c).any() and table.header.count(c) == 1
    ]


def _bare(column: str) -> str:
    return plain_name(column).strip("._")


def _pooling(table: Table, numbering: Sequence[str], read: set[str]) -> str | None:
    """An unread column that divides the rows evenly into groups which each hold the same draws."""
    table, read = table.aside(), set(map(plain_name, [*read, *numbering]))
    positions = _coded(table, numbering)[1]
    for column, cells in zip(table.header, table.cells, strict=True):
        if plain_name(column) in read or _bare(column) in _CHAINS or table.header.count(column) > 1:
            continue
        levels, level, sizes = np.unique(cells, return_inverse=True, return_counts=True)
        if 1 < len(levels) <= len(table) / 10:
            if numbering:
                apart = len(np.unique(positions * len(levels) + level))
                if apart > 1.5 * (positions.max() + 1):
                    return column
            elif np.ptp(sizes) == 0 and not table.holds_numbers(column):
                return column
    return None


def _level(table: Table, by: str, level: str) -> Table:
    """The rows of a long table that hold one quantity."""
    if not (rows := table.holding(by, level)).any():
        place = Place(table.file, item=f"column '{by}'")
        remedy = f"{suggest(level, dict.fromkeys(table.labels(by)))} `columns` can name it."
        raise InputError.at(place, f"no row has '{level}'", remedy)
    exact = np.array(table.labels(by)) == level
    return table.select(exact if exact.any() else rows)


def _with_its_index(chain: Table, spec: Joint, place: Place, files: Files) -> Table:
    own = beside(str(spec.file), place)
    if (path := beside(spec.index, place) if spec.index else index_beside(own)) is None:
        cause = f"{own.name} is a CODA chain, which holds one quantity under another"
        raise InputError.at(place, cause, "Name the file that says where each is as `index`.")
    if not spec.index:
        files.companions[own.resolve()] = path.resolve()
    try:
        text, _ = decode(files.contents(path), Path(path).name)
    except InputError as error:
        raise named_at(place, error) from None
    return with_index(chain, text, str(path))
