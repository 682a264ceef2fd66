"""Let one command at a time write into a folder."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from microsim.errors import InputError, Place


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder and hold it. A thread may claim what it holds already.

    The lock is the operating system's, so a killed command leaves none behind.
    """
    from filelock import FileLock, Timeout

    with ExitStack() as stack:
        try:
            inside = folder.resolve()
            new = list(itertools.takewhile(lambda p: not p.exists(), (inside, *inside.parents)))
            stack.callback(remove_if_empty, *new)
            inside.mkdir(parents=True, exist_ok=True)
            lock = FileLock(file := inside / ".microsim-lock", is_singleton=True)
            stack.enter_context(lock.acquire(blocking=False))
        except Timeout:
            cause = "another microsim command is writing into this folder"
            remedy = "Wait for it to end, or choose another --out folder."
            raise InputError.at(Place(str(folder)), cause, remedy) from None
        except OSError as error:
            raise unwritable(folder, error) from None
        try:
            yield
        finally:
            if lock.lock_counter == 1:
                with suppress(OSError):  # Windows refuses, and removes it on release.
                    file.unlink()


def remove_if_empty(*folders: Path) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def unwritable(folder: Path, error: OSError) -> InputError:
    cause = f"the results cannot be written ({error.strerror})"
    # Windows will not rename a file that a program has open.
    for name in (error.filename, error.filename2) if isinstance(error, PermissionError) else ():
        if name and Path(name).is_file() and not Path(name).name.startswith(".microsim"):
            remedy = "Close this file in Excel or wherever it is open, and try again."
            return InputError.at(Place(str(name)), cause, remedy)
    remedy = "Close any open result, free some space, or choose another --out folder."
    return InputError.at(Place(str(folder)), cause, remedy)
