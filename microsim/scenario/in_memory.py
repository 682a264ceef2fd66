"""Turn the objects that Python gives a scenario into keys and files that are held in memory."""

from __future__ import annotations

import hashlib
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, count
from pathlib import Path, PurePath
from types import FunctionType
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np

from microsim.errors import InputError, Place, key_path
from microsim.hazards import Family
from microsim.hazards.distribution import SciPyDistribution
from microsim.hazards.family import families_in
from microsim.scenario.document import KeyPath, YamlNode
from microsim.scenario.fit_file import Fit, fit_behind, without_fits
from microsim.scenario.other_libraries import read_foreign
from microsim.scenario.schema.objects import (
    Function,
    InMemory,
    is_foreign_hazard,
    is_frame,
    library_of,
)
from microsim.tables import write_csv
from microsim.tables.read import with_named_index
from microsim.units import PER_YEAR

if TYPE_CHECKING:
    import pandas as pd


def in_memory(name: str, contents: pd.DataFrame | Fit) -> InMemory:
    """A table or a fit as it is now, under the name of the file that would hold it."""
    if isinstance(contents, Fit):
        return InMemory(name, contents, hashlib.sha256(contents.as_json().encode()).hexdigest())
    from pandas.util import hash_pandas_object

    checksum = hashlib.sha256(repr([*contents.index.names, *contents.columns]).encode())
    try:
        checksum.update(hash_pandas_object(contents).to_numpy().tobytes())
    except TypeError:  # A cell holds a list, say.
        checksum.update(contents.to_csv().encode())
    return InMemory(name, contents.copy(), checksum.hexdigest())


def write_contents(contents: pd.DataFrame | Fit, path: Path) -> None:
    """Write a table or a fit as the file that reads the same."""
    if isinstance(contents, Fit):
        return contents.write(path)
    if any(kind.kind == "m" for kind in contents.dtypes):
        cause = "a column of timedeltas would lose its unit in a CSV file"
        raise InputError.at(Place(path.name), cause, "Give it as a number of days.")
    write_csv(with_named_index(contents), path)


@dataclass
class Objects:
    """Converts the documents of one scenario, whose time unit is `unit`.

    Equal contents become one file, so attributes from one data frame share a row and each use of a
    fit shares its draws. Different contents get different names.
    """

    unit: str
    without_unit: set[KeyPath] = field(default_factory=set)
    """The fitted hazards whose times had to be taken as in the scenario's unit."""
    _files: dict[object, InMemory] = field(default_factory=dict)
    """By checksum."""
    _seen: dict[int, tuple[object, Any]] = field(default_factory=dict)
    """By `id`, each object and its file or copy. Holding it keeps its `id` from being reused."""

    def converted(self, node: YamlNode, path: KeyPath = ()) -> YamlNode:
        """The node with a file's keys and names in place of its objects."""
        value = node.value
        if keys := self._hazard_keys(node, path):
            value = keys
        if isinstance(value, dict):
            value = _with_its_decimal_mark(value)
            if self._is_converted_by_hand(value, path):
                hazard = value["hazard"]
                value = value | {"hazard": replace(hazard, value=without_fits(hazard.value))}
            value = {key: self.converted(own, (*path, key)) for key, own in value.items()}
        elif isinstance(value, Function | FunctionType | partial):
            value = self._frozen(value)
        elif isinstance(value, list):
            value = [self.converted(own, (*path, index)) for index, own in enumerate(value)]
        elif isinstance(value, InMemory | Fit) or is_frame(value):
            value = self._file(value, path)
        elif isinstance(value, os.PathLike):
            value = os.fspath(value)
        elif isinstance(value, np.generic):
            value = value.item()
        elif library_of(value) == "scipy" and path[-1] in ("hazard", "at_least"):
            value = _distribution(value, _place(node, path))
        return replace(node, value=value)

    def _is_converted_by_hand(self, keys: dict[str, YamlNode], path: KeyPath) -> bool:
        """Whether a ratio beside a fit's `distribution` already holds the factor between its unit
        and the scenario's. Raises `InputError` for a `time_ratio` that may or may not."""
        family = getattr(keys.get("hazard"), "value", None)
        parts = families_in(family) if isinstance(family, Family) else ()
        units = (fit.time_unit for fit, _ in filter(None, map(fit_behind, parts)))
        if not (unit := next((own for own in units if own and own != self.unit), None)):
            return False
        factor = abs(np.log(PER_YEAR[unit] / PER_YEAR.get(self.unit, 1)))
        ratios = " ".join(str(keys[k].data()) for k in ("time_ratio", "hazard_ratio") if k in keys)
        numbers = np.array(re.findall(r"(?<![\w.])\d*\.?\d+", ratios), float)
        if np.any(abs(abs(np.log(numbers[numbers > 0])) - factor) < 0.02):
            return True
        if "time_ratio" in keys:
            cause = f"the fit is in {unit}, and this ratio may or may not convert it to {self.unit}"
            remedy = "Give `hazard=Hazard(fit=...)`, which converts the unit itself."
            raise InputError.at(_place(keys["time_ratio"], (*path, "time_ratio")), cause, remedy)
        return False

    def _frozen(self, stated: Any) -> Any:
        """A copy of a function that keeps the values which a script's variables have now."""
        if id(stated) not in self._seen:
            own = function = stated.value if isinstance(stated, Function) else stated
            with suppress(Exception):  # One that holds a lock, say, cannot be copied.
                own = cloudpickle.loads(cloudpickle.dumps(function))
            if isinstance(stated, Function):
                own = Function(own)
                own.identity = stated.identity
            self._seen[id(stated)] = stated, own
        return self._seen[id(stated)][1]

    def _hazard_keys(self, node: YamlNode, path: KeyPath) -> dict[str, YamlNode] | None:
        """If the node is a fitted object, or has one as its `fit`, the keys of that hazard."""
        if not path or path[-1] not in ("hazard", "at_least"):
            return None
        is_bare = not isinstance(node.value, dict)
        stated = {"fit": node} if is_bare else dict(node.value)
        model, keys = getattr(stated.pop("fit", None), "value", None), dict[str, Any]()
        if isinstance(model, Family) and (found := fit_behind(model)):
            model, covariates = found
            keys = {"covariates": covariates} if covariates else {}
        if is_frame(model) and not is_bare and "family" not in stated:
            cause = "a data frame is no fit, unless it holds a `family`'s coefficients"
            remedy = "For a curve, give `family='kaplan_meier'` and the frame as `file`."
            raise InputError.at(_place(node, path), cause, remedy)
        if not is_foreign_hazard(model) or (is_bare and library_of(model) == "scipy"):
            return None
        if library_of(model) == "scipy":
            cause = "a SciPy distribution is no fit, and its times are in the scenario's unit"
            raise InputError.at(_place(node, path), cause, "Give it as the `hazard` itself.")
        read = model if isinstance(model, Fit) else read_foreign(model, _place(node, path))
        is_fit = isinstance(read, Fit)
        keys |= {"fit": read} if is_fit else {"family": "kaplan_meier", "file": read}
        # The key `fit` asks for a unit itself, where the fit has none.
        if "time_unit" not in stated and not (is_fit and (read.time_unit or not is_bare)):
            keys["time_unit"] = self.unit
            self.without_unit.add(path)
        own: dict[str, YamlNode] = YamlNode.of(keys, node.file).value
        return own | stated

    def _file(self, value: Any, path: KeyPath) -> InMemory:
        if id(value) not in self._seen:
            file = value if isinstance(value, InMemory) else in_memory(_name(value, path), value)
            if file.identity not in self._files:
                self._files[file.identity] = InMemory(
                    self._free(file), file.value, str(file.identity)
                )
            self._seen[id(value)] = value, self._files[file.identity]
        found: InMemory = self._seen[id(value)][1]
        return found

    def _free(self, wanted: str) -> str:
        """This name, or else the first with a number after it that no other file has."""
        taken, name = {own.casefold() for own in self._files.values()}, PurePath(wanted)
        numbered = (name.with_stem(f"{name.stem}_{number}") for number in count(2))
        names = (own.as_posix() for own in chain([name], numbered))
        return next(own for own in names if own.casefold() not in taken)


def _with_its_decimal_mark(keys: dict[str, YamlNode]) -> dict[str, YamlNode]:
    """If `decimal` is a comma, a data frame's numbers get one too, as its saved file needs."""
    frame: Any = getattr(keys.get("file"), "value", None)
    if not (is_frame(frame) and getattr(keys.get("decimal"), "value", None) == ","):
        return keys
    marked = frame.map(lambda x: str(x).replace(".", ",") if isinstance(x, float) and x == x else x)
    return keys | {"file": replace(keys["file"], value=marked)}


def _name(contents: pd.DataFrame | Fit, path: KeyPath) -> str:
    """A fit is named after its family, and a table after what it serves."""
    if isinstance(contents, Fit):
        return f"{contents.family}.json"
    named = path[0] in ("tables", "joint", "validation") and str(path[1]).isidentifier()
    stem = str(path[1])[:40] + "_at_risk" * (path[-1] == "at_risk") if named else path[0]
    return f"{'table' if stem == 'processes' else stem}.csv"


def _distribution(distribution: Any, place: Place) -> SciPyDistribution:
    """Raises `InputError` unless it is one continuous distribution of times from 0 on."""
    name, remedy = type(distribution).__name__, "Give one such as `weibull_min(1.3, scale=8)`."
    is_discrete = hasattr(getattr(distribution, "dist", None), "pmf") or name == "Binomial"
    if callable(distribution) or is_discrete or not hasattr(distribution, "logpdf"):
        raise InputError.at(place, "this is not a frozen, continuous distribution", remedy)
    with np.errstate(all="ignore"):
        early = distribution.cdf(0.0)
    if np.ndim(early) or np.isnan(early):
        raise InputError.at(place, "its parameters do not give one distribution", remedy)
    if early > 1e-9:
        cause = f"this distribution gives a time below 0 with a probability of {early:.3g}"
        raise InputError.at(place, cause, "Truncate it at 0, or choose another.")
    return SciPyDistribution(distribution)


def _place(node: YamlNode, path: KeyPath) -> Place:
    return Place(node.file, item=key_path(path))
