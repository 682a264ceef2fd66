"""Keep a run's finished blocks on disk, so that it can go on after any stop."""

from __future__ import annotations

import gzip
import hashlib
import inspect
import json
import os
import re
import uuid
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from microsim.errors import InputError, Place, listing
from microsim.model import Model
from microsim.model.fingerprint import scenario_as_json
from microsim.model.ir.streams import SOBOL
from microsim.numeric import plain_number
from microsim.runs.plan import Plan
from microsim.runs.subtotal import Subtotal
from microsim.tables.lock import remove_if_empty

CHECKPOINT_FORMAT = 1
FOLDER = "checkpoints"
_HEADER = "run.json"
_PARTIAL = "partial"
_SPAN = re.compile(r"(\d+)-(\d+)\.json\.gz")
_DAMAGED = (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError, IndexError)
_AFRESH = "Undo the change, or leave out --resume to start again."


def identity(model: Model, plan: Plan) -> dict[str, Any]:
    """All that decides a run's numbers, under the names that a refusal gives."""
    files: dict[str, Any] = {}
    for path, checksum in model.files.checksums.items():
        files.setdefault(f"the file {Path(path).name}", []).append(checksum)
    sampling = {"--sampling": SOBOL} if model.sampling == SOBOL else {}  # Older ones have none.
    return (
        files
        | sampling
        | ({"strategies": list(chosen)} if (chosen := model.variant.strategies) else {})
        | {
            "--seed": plan.seed,
            "--patients": plan.patients,
            "--replications": plan.replications,
            "--draws": plan.draws,
            "--engine": plan.engine,
            "--set": {name: str(value) for name, value in model.overrides.items()},
            "--inputs": list(model.variant.input_sets),
            "--threshold": model.threshold,
            "--cycle-length": model.variant.cycle_length,
            "the Python processes": {
                name: [_checksum(_source(function)), *strategies]
                for name, (function, strategies) in model.variant.user_processes.items()
            },
            "the scenario": _checksum(scenario_as_json(model)),
        }
    )


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _source(function: Callable[..., Any]) -> str:
    """Empty where Python keeps none, as at its prompt. `confirm` is then the only check."""
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        return ""


@dataclass
class Checkpoint:
    """A folder with a header, and a file for each span of patients that is done.

    A span is a block, or all the blocks from the first merged. Every start has a folder of its
    own, so forgetting --resume overwrites nothing.
    """

    folder: Path
    run: dict[str, Any]
    """The run's `identity`."""

    @classmethod
    def new(cls, out: Path, command: str, run: dict[str, Any]) -> Checkpoint:
        return cls(out / FOLDER / f"{command}-{uuid.uuid4().hex[:8]}", run)

    def furthest(self, engines: Sequence[str]) -> Checkpoint:
        """The start of this same run that got furthest, or this one if there was no start.

        It may have been made by any of `engines`, since `auto` need not choose alike each time.
        """
        earlier = [self._open(folder) for folder in self._starts()]
        alike = [self.run | {"--engine": engine} for engine in engines]
        if same := [other for other in earlier if other.run in alike]:
            return max(same, key=lambda other: max((s.stop for s in other._spans()), default=0))
        if not earlier:
            return self
        changed = min((other._differences(self.run) for other in earlier), key=len)
        cause = f"the run cannot be resumed, because there is a change in {listing(changed)}"
        raise InputError.at(Place(str(self.folder.parent)), cause, _AFRESH)

    def read(self, plan: Plan) -> tuple[Plan, dict[range, Subtotal]]:
        """The plan as it last stood, and what is done. A damaged span counts as not done."""
        done: dict[range, Subtotal] = {}
        for span in sorted(self._spans(), key=lambda span: -len(span)):
            with suppress(*_DAMAGED):
                size, text = gzip.decompress(self._file(span).read_bytes()).decode().split("\n")
                done[span] = Subtotal.from_json(text)
                if span.start == 0 and span.stop > plan.total:  # --precision had made it longer.
                    plan = replace(plan, **json.loads(size))
        if done:
            plan = replace(plan, block_size=self._header()["block_size"])
        if (engine := self.run["--engine"]) != plan.engine:
            plan = replace(plan, engine=engine, replayed=0)
        return plan, done

    def confirm(self, work: Callable[[range], Subtotal]) -> None:
        """Simulate one finished block again, and raise `InputError` if its sums have changed.

        No checksum covers microsim's own code, or all of the user's.
        """
        if (self.folder / _HEADER).exists():
            sample = self._header()["sample"]
            again = _signature(work(range(*sample["patients"])))
            if len(again) != len(sample["sums"]) or not np.allclose(
                again, sample["sums"], rtol=1e-9, atol=0, equal_nan=True
            ):
                cause = "the same patients now give other results, so Python code has changed"
                raise InputError.at(Place(str(self.folder)), cause, _AFRESH)

    def keep(self, plan: Plan, span: range, subtotal: Subtotal) -> None:
        """Store a finished span of patients. One from patient 0 takes the place of those inside
        it."""
        try:
            if not (self.folder / _HEADER).exists():
                self.folder.mkdir(parents=True, exist_ok=True)
                sample = {"patients": [span.start, span.stop], "sums": _signature(subtotal)}
                header = {"format": CHECKPOINT_FORMAT, "run": self.run, "sample": sample}
                text = json.dumps(header | {"block_size": plan.block_size}, default=plain_number)
                _write(self.folder / _HEADER, text.encode(), durable=True)
            size = json.dumps({"replications": plan.replications, "draws": int(plan.draws)})
            data = gzip.compress(f"{size}\n{subtotal.to_json()}".encode(), compresslevel=1)
            inside = [s for s in self._spans() if s.stop <= span.stop] if span.start == 0 else []
            _write(self._file(span), data, durable=bool(inside))
            for other in inside:
                if other != span:
                    self._file(other).unlink()
        except OSError as error:
            cause = f"a finished block cannot be written ({error.strerror})"
            remedy = "Free some space, and run the same command with --resume."
            raise InputError.at(Place(str(self.folder.parent)), cause, remedy) from None

    def clear(self) -> None:
        """Remove every start of this run, and no file that it did not write."""
        for folder in self._starts():
            with suppress(OSError, InputError):  # The results are safe by now.
                if (start := self._open(folder)).run == self.run:
                    for file in [*map(start._file, start._spans()), folder / _HEADER]:
                        file.unlink()
                    (folder / _PARTIAL).unlink(missing_ok=True)
                    remove_if_empty(folder, folder.parent)

    def _starts(self) -> list[Path]:
        """The folder of each unfinished start of this command."""
        command = self.folder.name.partition("-")[0]
        return sorted(file.parent for file in self.folder.parent.glob(f"{command}-*/{_HEADER}"))

    @classmethod
    def _open(cls, folder: Path) -> Checkpoint:
        return cls(folder, cls(folder, {})._header()["run"])

    def _differences(self, run: dict[str, Any]) -> list[str]:
        changed = [name for name in self.run | run if self.run.get(name) != run.get(name)]
        return [name for name in changed if name != "the scenario"] or changed

    def _header(self) -> dict[str, Any]:
        place = Place(str(self.folder))
        try:
            header: dict[str, Any] = json.loads((self.folder / _HEADER).read_bytes())
            if header["format"] == CHECKPOINT_FORMAT:
                return {key: header[key] for key in ("run", "sample", "block_size")}
        except _DAMAGED:
            raise InputError.at(place, "this checkpoint is damaged", "Delete it.") from None
        cause = f"this checkpoint has format {header['format']}, from a later microsim"
        raise InputError.at(place, cause, "Upgrade microsim.")

    def _spans(self) -> list[range]:
        names = (_SPAN.fullmatch(file.name) for file in self.folder.glob("*.json.gz"))
        return [range(int(name[1]), int(name[2])) for name in names if name]

    def _file(self, span: range) -> Path:
        return self.folder / f"{span.start}-{span.stop}.json.gz"


@contextmanager
def resumable(
    checkpoint: Checkpoint | None, stops: tuple[type[BaseException], ...]
) -> Iterator[None]:
    """Tell whoever is stopped by one of these that the work so far is not lost."""
    try:
        yield
    except stops as stop:
        if checkpoint and checkpoint.folder.exists():
            stop.add_note("Finished blocks are kept: run the same command with --resume.")
        raise


def _signature(subtotal: Subtotal) -> list[float]:
    """A block's sums of the totals, by which `confirm` knows it again."""
    return list(subtotal.groups.sums.sum(axis=0).ravel())


def _write(file: Path, data: bytes, durable: bool) -> None:
    """Write the file whole or not at all. If `durable`, wait until it would outlast a power cut."""
    partial = file.with_name(_PARTIAL)
    try:
        with partial.open("wb") as stream:
            stream.write(data)
            if durable:
                stream.flush()
                os.fsync(stream.fileno())
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)
