"""Write a model as scenario files, with the files that they read."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, count
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from microsim.errors import InputError, Place, Problem, key_path, listing
from microsim.hazards import Family
from microsim.model.typed import TypedModel
from microsim.scenario import schema
from microsim.scenario.document import KeyPath, YamlNode, names_a_file
from microsim.scenario.files import Files, beside
from microsim.scenario.fit_file import fingerprint_of, fits_read
from microsim.scenario.in_memory import write_contents
from microsim.scenario.schema.hazard import family_keys
from microsim.scenario.schema.objects import Function, InMemory
from microsim.scenario.yaml_files import write_yaml
from microsim.tables import OutputFolder
from microsim.tables.folder import checksum

SCENARIO_FILE = "scenario.yaml"
_NOTES = ("source", "description")


def save_model(model: TypedModel, folder: Path) -> Path:
    """Write the documents that the model was made from, and then one with any later changes.

    Each extends the one before, as it did when it was read. So families and trees stay as they were
    written, and each document's `source` covers only its own figures.
    """
    saver = _Saver(model, list(_beyond_files(model)))
    documents = [saver.keys(document, ()) for document in model.files.layers.documents]
    if changes := changes_since_loading(model):
        documents.append(saver.keys(YamlNode.of(changes, ""), (), is_change=True))
    if saver.problems:
        raise InputError(*dict.fromkeys(saver.problems))
    names = [f"base_{number}.yaml" for number in range(1, len(documents))] + [SCENARIO_FILE]
    with OutputFolder(folder, "save", model.files.checksums, model.scenario.name) as staging:
        for number, keys in enumerate(documents):
            extends = {"extends": names[number - 1]} if number else {}
            write_yaml({"format": schema.FORMAT} | extends | keys, staging / names[number])
        _write_files(saver.files, model.files, staging)
    return folder / SCENARIO_FILE


def _write_files(wanted: dict[Path, tuple[str, Any]], files: Files, folder: Path) -> None:
    """Copy or write each file. A fit to a data frame is then made to name that frame's new file, so
    that those patients are still known as the ones to whom it was fitted."""
    renamed = {}
    for origin, (name, contents) in wanted.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(contents, Path):
            shutil.copyfile(contents, path)
        else:
            write_contents(contents, path)
            renamed[fingerprint_of(files.checksums[str(origin)])] = fingerprint_of(checksum(path))
    for origin in fits_read(files).keys() & wanted:
        text = (path := folder / wanted[origin][0]).read_bytes()
        for old, new in renamed.items():
            text = text.replace(old.encode(), new.encode())
        path.write_bytes(text)


def changes_since_loading(model: TypedModel) -> dict[str, Any]:
    """What has changed since the model was loaded or built, as the keys of an extending file."""
    variant, changes = model.variant, dict[str, Any]()
    for key, new in model.scenario:
        if (old := getattr(model.files.layers.scenario, key)) == new:
            continue
        if isinstance(new, dict):
            new = {name: new.get(name) for name in old | new if new.get(name) != old.get(name)}
        changes[key] = new
    for name, spec in (strategies := changes.get("strategies", {})).copy().items():
        assert model.files.layers.scenario
        old = model.files.layers.scenario.strategies.get(name)
        if old and spec and spec.model_copy(update={"set": old.set}) == old:
            # No file states the rest of a strategy that a tree or a family made.
            own = {p: value for p, value in spec.set.items() if value != old.set.get(p)}
            strategies[name] = {"set": own}
            if all((name, parameter) in model.origins.families.cells for parameter in own):
                del strategies[name]
    settings = {
        "threshold": variant.threshold,
        "run": variant.sampling and {"sampling": variant.sampling},
        "cycle": changed_cycle(model),
    }
    return changes | {key: value for key, value in settings.items() if value is not None}


def changed_cycle(model: TypedModel) -> dict[str, Any] | None:
    """The keys of `cycle` that state a run's own cycle length. None if it was given none."""
    if not (length := model.variant.cycle_length):
        return None
    return {"length": length} | ({} if model.scenario.own_cycle else {"approximates": True})


def _beyond_files(model: TypedModel) -> Iterator[Problem]:
    """The changes to a model that no scenario file can state."""
    variant, first = model.variant, model.files.layers.scenario
    for name in variant.user_processes:
        remedy = "Save the model first, and add the process after loading it."
        yield Problem(Place(item=f"process {name}"), "a Python process cannot be saved", remedy)
    if variant.strategies:
        remedy = "Save the whole model, and give `strategies` when you run it."
        yield Problem(Place(item="strategies"), "a choice of strategies cannot be saved", remedy)
    assert first
    for label, joint in model.scenario.joint.items():
        held = (variant.replaced - model.files.layers.replaced).intersection(joint.parameters)
        if same := sorted(n for n in held if first.value_of(n) == model.scenario.value_of(n)):
            cause = (
                f"a file cannot hold {listing(same)} still at the value around which it is drawn"
            )
            remedy = "Save the model first, and give `set` when you run it."
            yield Problem(Place(item=f"joint.{label}"), cause, remedy)


@dataclass
class _Saver:
    """Turns documents into plain keys, and notes the files to write and what cannot be written."""

    model: TypedModel
    problems: list[Problem]
    files: dict[Path, tuple[str, Any]] = field(default_factory=dict)
    """By where each file came from, its new name, and its contents or else its path."""

    def keys(self, node: YamlNode, path: KeyPath, is_change: bool = False) -> Any:
        """The node's data. A path in a change is relative to the file that first stated it."""
        value = node.value
        if isinstance(value, dict):
            # None asks for a default in a scenario from Python, and elsewhere removes a key.
            base = self.model.files.layers.documents[0]
            removes = node.file != "" or is_change or base.file != ""
            return {
                self._plain(key, path): {}
                if own.blank and key not in _NOTES
                else self.keys(own, (*path, key), is_change)
                for key, own in value.items()
                if own.value is not None or removes or path[-1:] in (("states",), ("strategies",))
            }
        if isinstance(value, list):
            return [self.keys(own, (*path, number), is_change) for number, own in enumerate(value)]
        if isinstance(value, str) and names_a_file(path):
            place = self.model.origins.place(path) if is_change else Place(node.file)
            return self._file(value, beside(value, place), path)
        return self._plain(value, path)

    def _plain(self, value: Any, path: KeyPath) -> Any:
        if keys := family_keys(value):
            return {key: self._plain(part, path) for key, part in keys.items()}
        if isinstance(value, Family):
            self._refuse(path, "a hazard of Python's", "Give a `family`, or a table of its curve.")
        elif isinstance(value, Function) or callable(value):
            self._refuse(path, "a function", "Write it as an expression, or as one of `tables`.")
        return (
            int(value)
            if isinstance(value, float) and value.is_integer() and abs(value) < 1e15
            else value
        )

    def _file(self, stated: str, origin: Path, path: KeyPath) -> str:
        """The new name of a file. A text that names none that was read stays as it is."""
        files = self.model.files
        if (
            origin not in files.paths and "scenario_analyses" in path[:1]
        ):  # It is read only when run.
            if isinstance(stated, InMemory):
                files.note(origin, str(stated.identity))
            elif origin.is_file():
                files.note(origin, checksum(origin))
        if origin not in files.paths:
            return str(stated)
        if (origin := files.paths[origin]) not in self.files:
            contents = stated.value if isinstance(stated, InMemory) else origin
            if contents is origin and not (
                origin.is_file() and checksum(origin) == files.checksums[str(origin)]
            ):
                cause = f"{origin} has changed or gone since it was read"
                self.problems.append(
                    Problem(Place(item=key_path(path)), cause, "Load the model again.")
                )
            companion = files.companions.get(origin)
            self.files[origin] = (name := self._free_name(stated, companion)), contents
            if companion:
                self.files[companion] = (
                    str(PurePosixPath(name).with_name(companion.name)),
                    companion,
                )
        return self.files[origin][0]

    def _free_name(self, stated: str, companion: Path | None) -> str:
        """The stated path if it stays within the folder, and otherwise its last part.

        Another file of that name goes in a numbered subfolder, since a fit's name keys its draws.
        So does one whose `companion`, which must lie beside it, would replace another file.
        """
        own = PureWindowsPath(stated)  # It takes either separator.
        name = own.name if own.anchor or ".." in own.parts else own.as_posix()
        taken = {new.casefold() for old, (new, _) in self.files.items() if old != companion}
        names = chain([name], (str(PurePosixPath(str(number), name)) for number in count(2)))
        together = [own.name, companion.name] if companion else [own.name]
        return next(
            each
            for each in names
            if not any(str(PurePosixPath(each).with_name(n)).casefold() in taken for n in together)
        )

    def _refuse(self, path: KeyPath, what: str, remedy: str) -> None:
        cause = f"{what} cannot be saved, since a scenario file never runs code"
        self.problems.append(Problem(Place(item=key_path(path)), cause, remedy))
