"""A manifest for each command whose results are in a folder, since several may share one."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from microsim.invocation import command_line
from microsim.runs.manifest import RESULTS_FORMAT, versions
from microsim.tables.folder import checksum, checksums, file_stem
from microsim.tables.write import write_json

FOLDER = "manifests"
_MODEL_KEYS = ("scenario", "set", "inputs", "threshold", "cycle_length")


def write_manifest(
    staging: Path, command: str, own: Mapping[str, Any] | None, inputs: Iterable[str | Path]
) -> None:
    """Write the command's `own` manifest, or else a plain one, with each result's SHA-256."""
    record = own or {
        "format": RESULTS_FORMAT,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "files": [
            {"name": path.name, "sha256": checksum(path) if path.is_file() else None}
            for path in map(Path, inputs)
        ],
        "versions": versions(),
    }
    traced = {"command": command, "arguments": command_line.get(), "results": checksums(staging)}
    (staging / FOLDER).mkdir(exist_ok=True)
    write_json({**record, **traced}, staging / FOLDER / f"{file_stem(command)}.json")


def from_other_inputs(
    folder: Path, command: str, manifest: Mapping[str, Any], inputs: Iterable[str | Path]
) -> Iterator[tuple[str, list[str]]]:
    """Each other command that simulated another model into this folder, with its tables there.

    One whose results are among `inputs`, as a calibration's may be, is a step towards this one.
    """
    read, mine = {Path(file).resolve() for file in inputs}, _model_files(manifest)
    for file in sorted((folder / FOLDER).glob("*.json")):
        try:
            other = json.loads(file.read_text("utf-8"))
            differs = any(mine.get(name, own) != own for name, own in _model_files(other).items())
            differs |= any(other.get(key) != manifest.get(key) for key in _MODEL_KEYS)
            paths = {folder / name: own for name, own in other["results"].items()}
            if other["command"] == command or "scenario" not in other or not differs:
                continue
            tables = [
                path.name
                for path, own in paths.items()
                if path.suffix == ".csv" and path.is_file() and checksum(path) == own
            ]
            if tables and not read & {path.resolve() for path in paths}:
                yield other["command"], tables
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            continue  # It is not a manifest of ours.


def _model_files(manifest: Mapping[str, Any]) -> dict[str, str]:
    return {file["name"]: file["sha256"] for file in manifest.get("files", ())}
