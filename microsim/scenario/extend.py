"""`extends`: lay a scenario file over the one that it builds on."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args, get_origin

from microsim.errors import InputError, Place, Problem, key_path, suggest
from microsim.scenario.document import KeyPath, YamlNode
from microsim.scenario.files import Files, beside, named_at
from microsim.scenario.fit_file import fit_label, fits_read
from microsim.scenario.in_memory import Objects
from microsim.scenario.parameter_table import KEY, with_parameter_tables
from microsim.scenario.schema import FORMAT, Scenario

MAX_CHAIN = 10

_STATE = ("processes", "*", "states", "*")


def read_extended(
    path: Path, files: Files, problems: list[Problem], chain: tuple[Path, ...] = ()
) -> YamlNode:
    """A scenario file, laid over those that it extends."""
    return extended(files.document(path, problems), files, problems, (*chain, path.resolve()))


def extended(
    root: YamlNode, files: Files, problems: list[Problem], chain: tuple[Path, ...] = ()
) -> YamlNode:
    """A document laid over the files that it extends. `chain` holds the files that extend it."""
    version = root.value.get("format")
    if version and str(version.value) == str(FORMAT):
        root.value["format"] = replace(version, value=FORMAT)
    elif version:
        cause = f"this version of microsim reads format {FORMAT}, not {version.data()!r}"
        remedy = f"Write `format: {FORMAT}`, or upgrade microsim if the file is from a later one."
        raise InputError.at(Place(version.file, version.line, "format"), cause, remedy)
    own = dict(root.value)
    if (table := own.get(KEY)) and not root.line:  # Python may give it a data frame.
        own[KEY] = Objects("").converted(table, (KEY,))
    if (source := own.get("source")) and isinstance(source.value, str):
        files.layers.sources[root.file] = source.value
    extends = own.pop("extends", None)
    stated = replace(root, value=own)
    if extends is None:
        files.layers.documents.append(stated)
        return with_parameter_tables(stated, files, problems)
    place = Place(extends.file, extends.line, "extends")
    if not isinstance(extends.value, str | Path):
        raise InputError.at(place, "this is not a file name", "Name one scenario file.")
    base = beside(str(extends.value), place)
    if base.resolve() in chain or len(chain) > MAX_CHAIN:
        cause = f"the files extend each other in a circle, or more than {MAX_CHAIN} deep"
        raise InputError.at(place, cause, "End the chain with a file that has no `extends`.")
    try:
        inherited = read_extended(base, files, problems, chain)
    except InputError as error:
        raise named_at(place, error) from None
    files.layers.note_what_is_inherited(inherited, root)
    files.layers.documents.append(stated)
    return laid_over(inherited, with_parameter_tables(stated, files, problems), files, problems)


def laid_over(base: YamlNode, change: YamlNode, files: Files, problems: list[Problem]) -> YamlNode:
    """One whole scenario laid over another. The parameters that it replaces are noted."""
    old, new = (section(node, "parameters") for node in (base, change))
    old = dict.fromkeys(_members(base)) | old  # A joint's file may be all that gives a value.
    files.layers.replaced |= {n for n in old.keys() & new if _value(old[n]) != _value(new[n])}
    attributes = (own for own in section(base, "population").values() if isinstance(own, dict))
    files.layers.weights |= {str(own["weight"]) for own in attributes if own.get("weight")}
    files.layers.replaced.difference_update(_members(change))
    files.layers.covariates |= {
        path: node.data()
        for path, node in base.walk()
        if path[-1:] == ("covariates",) and path[0] != "scenario_analyses"
        if isinstance(node.value, dict)
    }
    base = _without_outdated_overrides(base, change, files, problems)
    return overlay(base, change, (), problems)


def _without_outdated_overrides(
    base: YamlNode, change: YamlNode, files: Files, problems: list[Problem]
) -> YamlNode:
    """The base without its `overrides` of any table or fit that the change replaces.

    They go by name, and so would otherwise pass to another fit whose file has the same name. Such
    fits are numbered as they are read. So until the base has been compiled, an override cannot be
    traced to one of several, and is refused if the change adds or removes some of them.
    """
    if not ((overrides := base.value.get("overrides")) and isinstance(overrides.value, dict)):
        return base
    merged = overlay(base, change, (), [])
    before, after, read = _fit_files(base), _fit_files(merged), fits_read(files)
    outdated, unclear = [f"{table}[" for table in section(change, "tables")], list[str]()
    for file in before ^ after:
        if read:
            own = (path for path in read if file in before and path.is_relative_to(file))
            outdated += [f"{fit_label(files, path)}: " for path in own]
        elif any(other.stem == file.stem for other in before & after):
            unclear += _starts_of_names(file)
        elif file in before:
            outdated += _starts_of_names(file)
    restated = section(change, "overrides")
    inherited = [name for name in section(merged, "overrides") if name not in restated]
    staying = [start for file in before & after for start in _starts_of_names(file)]
    for name in _beginning_with(unclear, inherited, staying):
        node = overrides.value[name]
        cause = "several fits have this file name, and the file that extends this one changes them"
        remedy = "There, give this override `null`, and state it again under the name it has then."
        problems.append(Problem(Place(node.file, node.line, f"overrides.{name}"), cause, remedy))
    gone = _beginning_with(outdated, inherited, staying)
    kept = {name: own for name, own in overrides.value.items() if name not in gone}
    return replace(base, value=base.value | {"overrides": replace(overrides, value=kept)})


def _beginning_with(starts: list[str], names: list[str], others: list[str]) -> list[str]:
    """The names that begin with one of `starts`, and with no longer one of `others`.

    So what belongs to "os new.json" is not taken for a part of "os.json".
    """

    def longest(name: str, among: list[str]) -> int:
        return max((len(start) for start in among if name.startswith(start)), default=0)

    return [name for name in names if longest(name, starts) >= max(1, longest(name, others))]


def _starts_of_names(fit: Path) -> list[str]:
    """How the names of the coefficients in a fit's file may begin."""
    words = " ".join(re.findall(r"\w+", fit.stem))  # Another program's fit goes by these.
    return [f"{fit.stem}: ", f"{fit.stem} (", f"{words}: ", f"{words} "]


def _fit_files(root: YamlNode) -> set[Path]:
    """The files of the fits that a document's base case names."""
    return {
        beside(node.value, Place(node.file)).resolve()
        for path, node in root.walk()
        if path[-1:] == ("fit",) and path[0] != "scenario_analyses" and isinstance(node.value, str)
    }


def _members(root: YamlNode) -> list[str]:
    """The parameters of a document's joint distributions."""
    joints = (own for own in section(root, "joint").values() if isinstance(own, dict))
    listed = (joint.get("parameters") for joint in joints)
    return [str(name) for names in listed if isinstance(names, list) for name in names]


def _value(parameter: object) -> object:
    return parameter.get("value") if isinstance(parameter, dict) else parameter


def section(root: YamlNode, key: str) -> dict[str, Any]:
    """What a document holds under one of its top keys. It is empty unless that is a mapping."""
    found = root.value[key].data() if key in root.value else None
    return found if isinstance(found, dict) else {}


def overlay(
    base: YamlNode, change: YamlNode, path: tuple[str, ...], problems: list[Problem]
) -> YamlNode:
    """The part at `path` of `change`, laid over that of `base`. A `null` removes a key."""
    if not (isinstance(base.value, dict) and isinstance(change.value, dict) and is_merged(path)):
        return change
    merged = dict(base.value)
    for key, node in sorted(change.value.items(), key=lambda item: item[0] == "add_transitions"):
        if key == "add_transitions" and len(path) == len(_STATE) and isinstance(node.value, list):
            inherited = merged.get("transitions", replace(node, value=[]))
            if isinstance(inherited.value, list):
                merged["transitions"] = replace(inherited, value=inherited.value + node.value)
        elif node.blank and key in merged and is_merged((*path, key)):
            continue  # `standard:` means `standard: {}`, as it does in any file.
        elif node.value is None and not node.blank:
            if merged.pop(key, None) is None and path:
                place = Place(node.file, node.line, key_path((*path, key)))
                cause = f"the base has no '{key}' to remove"
                problems.append(Problem(place, cause, suggest(key, base.value)))
        elif key in merged:
            merged[key] = overlay(merged[key], node, (*path, key), problems)
        else:
            merged[key] = node
    return replace(change, value=merged)


def is_merged(path: KeyPath) -> bool:
    """Whether two files' keys are mixed here. Anything else is replaced whole."""
    if path[:1] == ("acknowledge",):  # A place's reasons may be one text, or a mapping by code.
        return len(path) <= 2
    kind: Any = Scenario
    for key in path:
        if get_origin(kind) is dict:
            kind = get_args(kind)[1]
        elif getattr(kind, "merges", False) and key in kind.model_fields:
            kind = kind.model_fields[key].annotation
        else:
            return False
        if type(None) in get_args(kind):  # An optional part.
            kind = get_args(kind)[0]
    return get_origin(kind) is dict or getattr(kind, "merges", False)
