"""Every input of a scenario beside its source, for a reviewer to check."""

from __future__ import annotations

import re
from collections.abc import Container, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import BaseModel

from microsim.model import Model
from microsim.model.compile.binder import Binder
from microsim.model.compile.curves.fit import fitted_hazards, labelled_fits, stated_fit
from microsim.model.compile.syntax import numbers_in
from microsim.model.inputs import Kind
from microsim.model.ir.expressions import ParameterValue
from microsim.model.ir.traversal import Together, walk
from microsim.model.labels import parameter_label
from microsim.model.variant import SET_FOR_THIS_RUN, setting
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.scenario.extend import is_merged
from microsim.scenario.schema.basics import UNLISTED
from microsim.scenario.schema.hazard import family_keys
from microsim.scenario.schema.objects import Function

if TYPE_CHECKING:
    import pandas as pd

_NOTES = ("source", "description", "label")
_ASSUMED = re.compile(r"\W*assum", re.IGNORECASE)
_NO_SOURCE = "no source given"
_WEAKEST_LAST = ("derived", "sourced", "assumption", "unsourced")
Row = tuple[str, str, KeyPath, Any]


class Input(NamedTuple):
    """One row of `inputs.csv`: a part of the scenario as it is written, and its source."""

    section: str
    input: str
    value: str
    description: str
    source: str
    basis: str
    """One of sourced, assumption, unsourced, or derived if it only names other inputs."""
    cell: str
    """For a row of a `parameter_table`, its file and the cell or line of its value."""


def inputs(model: Model) -> pd.DataFrame:
    """Return the `stated_inputs` as a table, which has `cell` only if some input has one."""
    import pandas as pd  # Slow to import, and `check` does without.

    table = pd.DataFrame(stated_inputs(model), columns=list(Input._fields))
    return table if table["cell"].any() else table.drop(columns="cell")


def stated_inputs(model: Model) -> list[Input]:
    """Return every input that the scenario states: first its settings, then each section's."""
    return list(_by_path(model).values())


def _by_path(model: Model) -> dict[KeyPath, Input]:
    """Return the `stated_inputs`, by the path of each in the scenario."""
    rows = {}
    for section, name, path, value in _statements(model):
        plain = isinstance(value, schema.Parameter) and _plain(value).keys() == {"value"}
        stated = value.value if plain else value
        source, basis = _credited(model, path, value, stated, _fit_sources(model, path, value))
        description = getattr(value, "description", None)
        written = as_written(stated)
        file = model.origins.place(path).file or ""
        cell = file if file in model.files.layers.cells else ""
        rows[path] = Input(section, name, written, description or "", source, basis, cell)
    for name in (name for name in model.scenario.overrides if name in model.named_inputs):
        for path in {_holder(rows, place) for place in _shown_at(model, name)} & rows.keys():
            rows[path] = _excepting(
                rows[path], parameter_label(model, name), rows["overrides", name]
            )
    return rows


def _basis(source: str | None) -> str:
    """Return the basis of figures that have this source."""
    if not source:
        return "unsourced"
    return "assumption" if _ASSUMED.match(source) else "sourced"


def _fit_sources(model: Model, path: KeyPath, part: Any) -> dict[KeyPath, str]:
    """Return the source of each fit within a part, by the path of its key `fit`.

    That is the part's own `source`, unless another file gave that for other figures. Otherwise it
    is the one that the fit records, or the file's name for another program's fit.
    """
    found, place = {}, model.origins.place
    for at, spec in fitted_hazards(part, path):
        own = getattr(part, "source", None)
        is_beside = place((*path, "source")).file == place((*at, "fit")).file
        if not own or (_holds_figures(part) and not is_beside):
            binder = Binder(model.scenario, None, model.origins, model.files)
            label, fit = stated_fit(binder, spec, at)
            is_imported = label in labelled_fits(model.files, only_imported=True)
            own = (not is_imported and fit.source) or f"the fit file {spec.fit}"
        found[*at, "fit"] = own
    return found


def _credited(
    model: Model, path: KeyPath, part: Any, stated: Any, fits: dict[KeyPath, str]
) -> tuple[str, str]:
    """Return a part's source and basis. Its `fits` keep their own, whatever is written around them.

    The part takes the weaker basis of its fits and its other figures. But a floor only bounds a
    fitted curve, so an assumed one does not make an assumption of the curve.
    """
    if fits and (floor := getattr(part, "at_least", None)) and _holds_figures(floor):
        curve = part.model_copy(update={"at_least": None})
        own, basis = _credited(model, path, curve, curve, fits)
        of_floor = _source(model, path, part, {"at_least": floor})
        note = f", except its floor ({of_floor or _NO_SOURCE})" * (of_floor != own)
        return own + note, basis if of_floor else "unsourced"
    source, fitted = _source(model, path, part, stated), _weakest_first(fits.values())
    if not fits:
        return source or "", _basis(source) if source or _holds_figures(stated) else "derived"
    if source == fitted or not _holds_figures(stated):
        return fitted, _basis(fitted)
    files = {model.origins.place(at).file for at in (*fits, *_figures(stated, path))}
    if source and _basis(source) == "sourced" and len(files) == 1:
        return source, "sourced"  # The citation stands beside the fits, and so covers them.
    basis = max(_basis(source), _basis(fitted), key=_WEAKEST_LAST.index)
    return f"{source or _NO_SOURCE}, except its fit ({fitted})", basis


def _weakest_first(sources: Iterable[str]) -> str:
    """Return the distinct sources as one, in which an assumption comes first and so decides."""
    return "; ".join(sorted(dict.fromkeys(sources), key=lambda own: not _ASSUMED.match(own)))


def _shown_at(model: Model, name: str) -> list[KeyPath]:
    """Return the paths of the parts in which a table's cell or a fit's coefficient appears."""
    if (own := model.named_inputs[name]).kind is Kind.COEFFICIENT:
        read = walk(Together((*model.typed.arms,)), ParameterValue)
        return [parameter.path for parameter in read if parameter.name == name]
    shown = {strategy: label for label, strategy in model.variant.behind_labels.items()}
    members = (member for (member, _), cell in model.origins.families.cells.items() if cell == name)
    return [("tables", own.owner), *(("strategies", shown.get(m, m)) for m in members)]


def _excepting(part: Input, label: str, override: Input) -> Input:
    """Return a part with a note that one of its figures, `label`, was overridden.

    The note gives the override's source, and the part takes the weaker basis of the two.
    """
    note = f"except '{label}' ({override.source or _NO_SOURCE})"
    basis = max(part.basis, override.basis, key=_WEAKEST_LAST.index)
    return part._replace(source=f"{part.source or _NO_SOURCE}, {note}", basis=basis)


def _holder(inputs: Container[KeyPath], path: KeyPath) -> KeyPath:
    """Return the longest start of `path` that is among the `inputs`, or () if none is."""
    return next((path[:end] for end in range(len(path), 0, -1) if path[:end] in inputs), ())


class Sources:
    """Looks up the source and the description of any part of a scenario, by the part's path."""

    def __init__(self, model: Model) -> None:
        self._scenario, self._inputs = model.scenario, _by_path(model)
        self.of_fits = {
            at: source
            for _, _, path, part in _statements(model)
            for at, source in _fit_sources(model, path, part).items()
        }
        """The source of each fit's coefficients, by the path of its key `fit`."""

    def of(self, path: KeyPath) -> tuple[str, bool]:
        """Return a part's source, with any cell of a workbook, and whether it is weak.

        It is weak if it is an assumption, or holds figures and has no source.
        """
        own = getattr(self._part(path), "source", None) or ""
        row = self._inputs.get(path)
        if row is None and (own or path[:1] != ("research",)):  # A study shares the research's.
            return own, bool(_ASSUMED.match(own))
        row = row or self._inputs[path[:1]]
        source = row.source or _NO_SOURCE * (row.basis == "unsourced")
        is_weak = row.basis in ("assumption", "unsourced")
        return f"{source} ({row.cell})".strip() if row.cell else source, is_weak

    def holder(self, path: KeyPath) -> KeyPath:
        """Return the path of the smallest input that holds this value, or () if none does."""
        return _holder(self._inputs, path)

    def description(self, path: KeyPath) -> str:
        """Return a part's description as a sentence, which is empty if it has none."""
        text = (getattr(self._part(path), "description", None) or "").strip()
        if text and text.split()[0].islower():  # Capitals would make EGFR of eGFR.
            text = text[0].upper() + text[1:]
        return text + "." * (text[-1:] not in ".?!")

    def _part(self, path: KeyPath) -> Any:
        part: Any = self._scenario if path else None
        for key in path:
            part = getattr(part, str(key)) if isinstance(part, BaseModel) else part[key]
        return part


def _statements(model: Model) -> Iterator[Row]:
    """Yield the section, name, path and value of each stated input, with the settings first."""
    fields = schema.Scenario.model_fields
    keys = {k: v for k, v in _plain(model.scenario).items() if UNLISTED not in fields[k].metadata}
    if (threshold := model.variant.threshold) is not None:
        keys["threshold"] = schema.Parameter(value=threshold, source=SET_FOR_THIS_RUN)
    for key, value in sorted(keys.items(), key=lambda item: isinstance(item[1], dict)):
        if not isinstance(value, dict):
            yield "settings", key, (key,), value
            continue
        for name, part in value.items():
            if isinstance(part, schema.Process):
                yield from _process_statements(name, part)
            elif as_written(part):
                yield key, name, (key, name), part


def _process_statements(name: str, process: schema.Process) -> Iterator[Row]:
    section = f"process {name}"
    if process.start is not None:
        yield section, "start", ("processes", name, "start"), process.start
    for label, curve in process.partitioned.items():
        yield section, f"{label}: curve", ("processes", name, "partitioned", label), curve
    for label, state in process.states.items():
        path = ("processes", name, "states", label)
        valued = state.model_copy(update={"transitions": [], "events": {}, "death": False})
        if as_written(valued):
            yield section, label, path, valued
        for event, spec in state.events.items():
            yield section, f"{label}: {event}", (*path, "events", event), spec
        for number, transition in enumerate(state.transitions):
            title = f"{label}: {transition.name or 'transition'}"
            yield section, title, (*path, "transitions", number), transition


def _source(model: Model, path: KeyPath, value: Any, stated: Any) -> str | None:
    """Return the source of a part's figures, or None if any of them has none.

    A figure takes the source of its part, or of the state or process that holds it, or else of its
    file. A source covers only the figures of its own file, so a base's does not vouch for what
    another file adds. `stated` is the part's value without its notes.
    """
    own: str | None = getattr(value, "source", None)
    if own and not (is_merged(path) and _holds_figures(stated)):
        return own
    if not _holds_figures(stated):
        return None
    holders = {path: own}
    if path[0] == "processes":
        process = model.scenario.processes[str(path[1])]
        if path[2] == "states":
            holders[path[:4]] = process.states[str(path[3])].source
        holders[path[:2]] = process.source

    def of(file: str | None) -> str | None:
        if any(file == setting(*pair) for pair in model.overrides.items()):
            return SET_FOR_THIS_RUN
        for holder, source in holders.items():
            if source and model.origins.place((*holder, "source")).file == file:
                return source
        of_files = model.files.layers.sources
        return of_files.get(file) if of_files else model.scenario.source

    files = (model.origins.place(figure).file for figure in _figures(stated, path))
    sources = [of(file) for file in files]
    return None if None in sources else _weakest_first(filter(None, sources))


def _figures(value: Any, path: KeyPath) -> Iterator[KeyPath]:
    """Yield the path of each figure in a part, as finely as `extends` can mix files."""
    if is_merged(path) and isinstance(parts := _plain(value), dict):
        for key, part in parts.items():
            yield from _figures(part, (*path, key))
    elif _holds_figures(value):
        yield path


def _plain(value: Any) -> Any:
    """Return a part as a dictionary of its stated keys, without its notes and defaults."""
    if not isinstance(value, BaseModel):
        return family_keys(value) or value
    fields = type(value).model_fields
    return {k: v for k, v in value if k not in _NOTES and v != fields[k].default}


def as_written(value: Any, nested: bool = False) -> str:
    """Return a part on one line, much as the file has it. If `nested`, a mapping is in braces."""
    value = _plain(value)
    if isinstance(value, dict):
        text = ", ".join(f"{as_written(k)}: {as_written(v, True)}" for k, v in value.items())
        return f"{{{text}}}" if nested else text
    if isinstance(value, list):
        return f"[{', '.join(as_written(item, True) for item in value)}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _holds_figures(value: Any) -> bool:
    """Return whether a part holds a number or names a file, and so needs a source."""
    value = _plain(value)
    if isinstance(value, dict):
        return "file" in value or any(map(_holds_figures, value.values()))
    if isinstance(value, list):
        return any(map(_holds_figures, value))
    if isinstance(value, str) and not isinstance(value, Function):
        # 0 and 1 are arithmetic, as in `1 - p` or `count + 1`.
        return any(number not in (0, 1) for number in numbers_in(value))
    return not isinstance(value, bool)
