"""Put a command's files into a folder all together, or not at all."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from pathlib import Path
from types import TracebackType

from microsim.errors import InputError, Place
from microsim.tables.lock import claimed, unwritable, wait_until_closed

_RECORD = ".microsim-files.json"
_SCRATCH = ".microsim-partial-"
_EARLIER = "earlier"
READ_BY_SCENARIOS = (".json", ".yaml")
"""Fit files and scenarios end so. They are copied before being replaced, for any subject."""
_ACCOUNTS = re.compile(
    r"report\.(?:html|docx)|results\.xlsx|manifest\.json|(?:figures|manifests)/.*"
)
"""These files describe the results, and may differ between runs whose results do not."""


@dataclass
class _Record:
    """Lists what microsim has written into a folder. Each field's keys are commands."""

    commands: dict[str, dict[str, str]] = field(default_factory=dict)
    """It holds the SHA-256 of each file that the command wrote, by the file's name."""
    subjects: dict[str, str | None] = field(default_factory=dict)
    copies: dict[str, str] = field(default_factory=dict)
    """It names the subfolder that holds the command's whole results, if some were replaced."""


@dataclass(frozen=True)
class Copy:
    """Says that a command's results were copied to `folder`, as those in `replaced` were to go."""

    command: str
    folder: Path
    replaced: list[str]


class OutputFolder:
    """`with OutputFolder(out, "run") as staging:` gives a scratch folder to write into.

    On success its files replace those of the command's last run. A record of checksums tells
    our files from the user's: one of theirs (or one they edited) that is in the way is renamed,
    never overwritten, and one of the command's `inputs` stops the command instead.

    Results that would be lost are first copied whole into a subfolder of earlier/. Only a command's
    own results about the same `subject`, such as a scenario's name, are replaced without a copy,
    unless a fit file or a scenario among them changes.
    """

    def __init__(
        self,
        path: str | Path,
        command: str,
        inputs: Iterable[str | Path] = (),
        subject: str | None = None,
    ) -> None:
        self.path = Path(path)
        self.kept: list[Path] = []
        """It lists the new names of the user's files that were in the way."""
        self.copies: list[Copy] = []
        self._command, self._subject = command, subject
        self._inputs = {Path(file).resolve() for file in inputs}

    def check(self, names: Iterable[str]) -> None:
        """Stop if a result of one of these names would replace an input."""
        for target in (self.path / name for name in names):
            if target.resolve() in self._inputs:
                cause = "this input would be overwritten by a result"
                raise InputError.at(Place(str(target)), cause, "Choose another --out folder.")

    def __enter__(self) -> Path:
        with ExitStack() as stack:
            stack.enter_context(claimed(self.path))
            for left_by_a_kill in self.path.glob(f"{_SCRATCH}*"):
                shutil.rmtree(left_by_a_kill, ignore_errors=True)
            # Not mkdtemp: on Windows its owner-only access list would follow the files out of it.
            self._scratch = self.path / f"{_SCRATCH}{secrets.token_hex(4)}"
            stack.callback(shutil.rmtree, self._scratch, ignore_errors=True)
            try:
                (self._scratch / "new").mkdir(parents=True)
            except OSError as error:
                raise unwritable(self.path, error) from None
            self._held = stack.pop_all()
        return self._scratch / "new"

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        try:
            if error is None:
                self._publish(self._scratch / "new")
        except OSError as failure:
            error = failure
        finally:
            self._held.close()
        if isinstance(error, OSError):
            raise unwritable(self.path, error) from None

    def _publish(self, staging: Path) -> None:
        """Move the staged files into the folder, and the command's earlier files out of it."""
        new, record = checksums(staging), self._read_record()
        self.check(new)
        own, lost = record.commands.get(self._command, {}), {}
        moves: list[tuple[Path, Path]] = []
        wait_until_closed(self.path / name for name in {**own, **new})
        for number, name in enumerate({**own, **new}):
            target = self.path / name
            if not (target.exists() or target.is_symlink()) or target.resolve() in self._inputs:
                continue
            twins = (moved for moved, _ in moves if moved.name.casefold() == target.name.casefold())
            if any(twin.exists() and target.exists() and twin.samefile(target) for twin in twins):
                continue  # On Windows and macOS, names that differ only in case are one file.
            found = checksum(target) if target.is_file() else ""
            owners = record.commands.values() if name in new else [own]
            if found in {new.get(name), *(written.get(name) for written in owners)}:
                moves.append((target, self._scratch / f"old-{number}"))
            elif name in new:
                self.kept.append(_free_name(target))
                moves.append((target, self.kept[-1]))
            else:
                continue
            if found != new.get(name):
                lost[name] = found
        moves += self._copy_earlier(record, lost)
        record.commands[self._command], record.subjects[self._command] = new, self._subject
        record.copies.pop(self._command, None)
        (staging / _RECORD).write_text(json.dumps({"format": 1, **asdict(record)}), "utf-8")
        if (self.path / _RECORD).exists():
            moves.append((self.path / _RECORD, self._scratch / "old-record"))
        _move_all(moves + [(staging / name, self.path / name) for name in [*new, _RECORD]])

    def _copy_earlier(self, record: _Record, lost: dict[str, str]) -> Iterator[tuple[Path, Path]]:
        """Copy the results of each command that loses a file, and give the moves to earlier/.

        `lost` has the names of the files that are about to change or go.
        """
        for command, files in record.commands.items():
            replaced = [
                name for name in files if name in lost and self._owns(record, command, name)
            ]
            if command == self._command:
                repeated = self._subject and record.subjects.get(command) == self._subject
                replaced = [name for name in replaced if not _ACCOUNTS.fullmatch(name)]
                if repeated and not any(name.endswith(READ_BY_SCENARIOS) for name in replaced):
                    continue
            if not replaced:
                continue
            if command not in record.copies or not (self.path / record.copies[command]).is_dir():
                names = (f"{_EARLIER}/{file_stem(command)}-{n}" for n in itertools.count(1))
                record.copies[command] = next(n for n in names if not (self.path / n).exists())
                copy = self._scratch / record.copies[command]
                for name in (name for name in files if self._owns(record, command, name)):
                    (copy / name).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copy2(self.path / name, copy / name)
                yield copy, self.path / record.copies[command]
            self.copies.append(Copy(command, self.path / record.copies[command], replaced))

    def _owns(self, record: _Record, command: str, name: str) -> bool:
        """Say whether a file is as the command wrote it, or as the user has since edited it."""
        if not (self.path / name).is_file():
            return False
        found = checksum(self.path / name)
        writers = [c for c, files in record.commands.items() if files.get(name) == found]
        return command in writers or not writers

    def _read_record(self) -> _Record:
        """Read the folder's record, without any name that leads outside the folder."""
        inside = self.path.resolve()

        def is_inside(name: str) -> bool:
            return (inside / name).resolve().is_relative_to(inside)

        try:
            stored = json.loads((self.path / _RECORD).read_text("utf-8"))
            commands = {
                command: {name: str(own) for name, own in files.items() if is_inside(name)}
                for command, files in stored["commands"].items()
            }
            copies = {c: name for c, name in stored.get("copies", {}).items() if is_inside(name)}
            return _Record(commands, dict(stored.get("subjects", {})), copies)
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return _Record()  # With no record, every file counts as the user's.


def file_stem(command: str) -> str:
    """Turn a command's name into at most 40 characters that any file's name can hold."""
    return re.sub(r"[^a-zA-Z0-9]+", "-", command)[:40]


def checksums(folder: Path) -> dict[str, str]:
    """Give the SHA-256 of every file under a folder, by its path from there with / between."""
    files = sorted(file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): checksum(file) for file in files}


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename every file, or after an error or Ctrl-C put every one back."""
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        raise


def checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _free_name(file: Path) -> Path:
    """Give the first of NAME.kept-1.EXT, NAME.kept-2.EXT and so on that does not exist."""
    names = (file.with_name(f"{file.stem}.kept-{n}{file.suffix}") for n in itertools.count(1))
    return next(name for name in names if not name.exists())


def relative_path(file: Path, folder: Path) -> str:
    """Give the file's path from the folder, or its whole path if it is on another drive."""
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return file.resolve().as_posix()
