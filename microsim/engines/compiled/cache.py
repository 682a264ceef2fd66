"""Where compiled routines are kept between runs, and what compiling the others would take.

A routine's name is a checksum of its source, within a folder named for all else that decides its
code. So nothing stale is ever read, and the folder may be deleted at any time between runs.
"""

from __future__ import annotations

import hashlib
import os
import shutil
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, lru_cache
from importlib import metadata
from pathlib import Path

import platformdirs

from microsim.engines.compiled.cycles import Cycles
from microsim.engines.compiled.kernel import Kernel
from microsim.engines.scalar.formula import Formula
from microsim.engines.scalar.routine import Known, Routine

VARIABLE = "MICROSIM_CACHE"
"""The environment variable that names another folder for the cache."""
_SOURCES = ("engines/**/*.py", "model/ir/**/*.py", "numeric.py")
"""The files whose functions or constants may be compiled."""
_SECONDS_A_FORMULA, _SECONDS_A_LINE, _SECONDS_A_ROUTINE, _SECONDS_TO_START = 0.05, 0.003, 2.0, 0.8
_SECONDS_FOR = {Kernel: 9.0, Cycles: 6.0}
"""Typical CPU seconds of compiling, on the machine of the manual's timings."""
_LONG = 1000
"""In a formula of so many lines, each takes about twice as long."""
_DIGITS = 20
"""The length of a checksum in the name of a folder or a routine."""
_IDLE_DAYS = 30

addresses: dict[str, int] = {}
"""The code of each routine that this process has compiled or loaded, by its name."""


def folder() -> Path:
    """The folder of this installation's routines. It is the user's own, and may not exist yet."""
    root = os.environ.get(VARIABLE) or platformdirs.user_cache_dir("microsim", appauthor=False)
    return Path(root) / f"compiled-{_edition()}"


def tidy(own: Path) -> None:
    """Mark this installation's folder as in use, and remove the others that have long been idle.

    An upgrade of microsim, Python or numba starts a new folder. The last may still serve another
    environment on this computer, so it is not removed at once.
    """
    with suppress(OSError):  # Another worker may be doing the same.
        os.utime(own)
        for other in own.parent.glob("compiled-" + "[0-9a-f]" * _DIGITS):
            if time.time() - other.stat().st_mtime > _IDLE_DAYS * 24 * 3600:
                shutil.rmtree(other, ignore_errors=True)


@cache
def _edition() -> str:
    """A checksum of all that decides the machine code, besides a routine's own source."""
    package = Path(__file__).parents[2]
    files = sorted(path for pattern in _SOURCES for path in package.glob(pattern))
    parts = [sys.version, *map(metadata.version, ("numba", "llvmlite", "numpy"))]
    return _checksum("".join([*parts, *(path.read_text("utf-8") for path in files)]))


def name_of(routine: Routine) -> str:
    """The name that a routine shares with all others that have the same code."""
    if isinstance(routine, Formula):
        return f"formula_{_checksum(routine.source)}"
    return type(routine).__name__.lower()


@lru_cache(maxsize=4096)
def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGITS]


def seconds_to_compile(routines: Iterable[Routine]) -> float:
    """About how long it would take to load the kernel and these routines, or to compile them."""
    seconds = {Kernel.__name__.lower(): _SECONDS_FOR[Kernel]}
    for routine in (routine for routine in routines if not isinstance(routine, Known)):
        own = _SECONDS_FOR.get(type(routine), _SECONDS_A_ROUTINE)
        if isinstance(routine, Formula):
            lines = routine.source.count("\n")
            own = _SECONDS_A_FORMULA + _SECONDS_A_LINE * lines * (1 + lines / _LONG)
        seconds[name_of(routine)] = own
    # numba reads no cache that it could not also write.
    files = folder().glob("__pycache__/*.nbi") if os.access(folder(), os.W_OK) else ()
    kept = {*addresses, *(path.name.partition(".")[0] for path in files)}
    start = 0.0 if addresses else _SECONDS_TO_START
    return start + sum(own for name, own in seconds.items() if name not in kept)
