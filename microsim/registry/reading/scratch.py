"""A temporary folder for patients' data, which does not outlast its command for long."""

from __future__ import annotations

import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

_PREFIX, _LOCK = "microsim-registry-", "in-use"
_SETTLING = 5
"""For this many seconds, a new folder's lock may exist without yet being held."""


@contextmanager
def private_folder() -> Iterator[Path]:
    """Give a new folder that only its owner can read, after removing any that a kill left."""
    for lock in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*/{_LOCK}"):
        with suppress(OSError):  # It is in use, or is another user's.
            if not lock.parent.is_symlink() and time.time() - lock.stat().st_mtime > _SETTLING:
                with FileLock(lock, blocking=False):
                    pass
                shutil.rmtree(lock.parent)
    with tempfile.TemporaryDirectory(prefix=_PREFIX) as folder, FileLock(Path(folder) / _LOCK):
        yield Path(folder)
