"""Read a YAML file against any schema, and write a scenario."""

from __future__ import annotations

import io
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML

from microsim.errors import InputError, Problem
from microsim.scenario.document import Origins
from microsim.scenario.files import Files
from microsim.scenario.shape import Schema, ShapeCheck


def read_checked(path: str | Path, schema: type[Schema], files: Files) -> tuple[Schema, Origins]:
    """The file as a typed object, and where each key stands for later messages."""
    problems: list[Problem] = []
    root = files.document(Path(path), problems)
    check = ShapeCheck(Origins.of(root), problems=problems)
    checked = check.salvage(schema, root.data())
    if checked is None or problems:
        raise InputError(*problems)
    return checked, check.origins


def write_yaml(data: dict[str, Any], path: Path, comment: str = "") -> None:
    """Write a UTF-8 file, with innermost lists and mappings on one line, as people write them."""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    # No line is folded, since one that is folded within a key cannot be read again.
    yaml.default_flow_style, yaml.width, yaml.allow_unicode = None, sys.maxsize, True
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.dump(_plain(data), text)
    header = "".join(f"# {line}\n" for line in comment.splitlines())
    path.write_text(header + text.getvalue(), encoding="utf-8")


def on_one_line(data: dict[str, Any]) -> str:
    """A mapping as it can be typed in a scenario. An object from Python is shown as its text."""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.default_flow_style, yaml.width, yaml.allow_unicode = True, sys.maxsize, True
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(json.loads(json.dumps(_plain(data), default=str)), text)
    return text.getvalue().strip()


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
