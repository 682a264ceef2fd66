"""Let one command at a time write into a folder, and wait for files that other programs hold."""

from __future__ import annotations

import itertools
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from microsim.errors import InputError, Place

_SHARING_VIOLATION = 32
"""Windows' code for the error that a file is being used by another program."""
_MOMENT = 2.0
"""The seconds for which a virus scanner or a search index may be expected to hold a file."""


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other commands out of it. A thread may claim it again.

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


def wait_until_closed(files: Iterable[Path]) -> None:
    """Wait for other programs to close these files, since Windows cannot replace an open one.

    A user at a terminal is asked to close the file, and is given as long as that takes, so that the
    results of a long run are not lost. Anywhere else the wait ends after a moment, and replacing
    the file then fails with the error of `unwritable`.
    """
    for file in files:
        limit = time.monotonic() + _MOMENT
        while _is_open_elsewhere(file) and time.monotonic() < limit:
            time.sleep(0.1)
        if not _is_open_elsewhere(file):
            continue
        if not (sys.stderr and sys.stderr.isatty()):
            return
        print(
            f"{file} is open in another program, such as Excel. Close it, and the new results will "
            "be written. Ctrl-C gives up, and leaves the old ones.",
            file=sys.stderr,
        )
        while _is_open_elsewhere(file):
            time.sleep(0.2)


def _is_open_elsewhere(file: Path) -> bool:
    """Whether Windows would refuse to rename the file, which is tried by keeping its name."""
    try:
        if sys.platform == "win32":
            file.replace(file)
    except OSError as error:
        return getattr(error, "winerror", None) == _SHARING_VIOLATION
    return False


def remove_if_empty(*folders: Path) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def unwritable(folder: Path, error: OSError) -> InputError:
    """Word a failure to write into a folder, naming any file that another program has open."""
    cause = f"the results cannot be written ({error.strerror})"
    # Windows will not rename a file that a program has open.
    for name in (error.filename, error.filename2) if isinstance(error, PermissionError) else ():
        if name and Path(name).is_file() and not Path(name).name.startswith(".microsim"):
            remedy = "Close this file in Excel or wherever it is open, and try again."
            return InputError.at(Place(str(name)), cause, remedy)
    remedy = "Close any open result, free some space, or choose another --out folder."
    return InputError.at(Place(str(folder)), cause, remedy)
