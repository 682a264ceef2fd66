"""Make workers run the user's Python code as it stands in this process, not as it was on disk."""

from __future__ import annotations

import os
import pickle
import sys
from contextlib import ExitStack, suppress
from types import ModuleType

import cloudpickle
import numpy as np

_INSTALLED = ("site-packages", "dist-packages")
_LIBRARIES = (os.path.dirname(os.__file__) + os.sep, os.path.dirname(np.__path__[0]) + os.sep)


def own_modules() -> list[ModuleType]:
    """The loaded modules that are neither Python's, nor installed, nor microsim's."""
    return [
        module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType
        and module.__name__ == name
        and name.partition(".")[0] not in ("microsim", "__main__")
        and (file := str(vars(module).get("__file__"))).endswith(".py")
        and not file.startswith(_LIBRARIES)
        and not any(folder in file for folder in _INSTALLED)
    ]


def packed(work: object) -> bytes:
    """`work` pickled with the user's functions and classes, and the values that they read.

    Pickle would send only their names, for a worker to look up in whatever it once imported.
    """
    with ExitStack() as stack, suppress(pickle.PicklingError, TypeError):
        for module in own_modules():
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(work))
    # They read something, such as a lock, that cannot travel. So only their names can be sent.
    return bytes(cloudpickle.dumps(work))


def edition() -> tuple[object, ...]:
    """The name, time and size of each of the user's modules. It changes when one is edited, and
    workers that imported the old one are then replaced."""
    stamps = []
    for module in own_modules():
        with suppress(OSError):
            status = os.stat(str(module.__file__))
            stamps.append((module.__name__, status.st_mtime_ns, status.st_size))
    return tuple(sorted(stamps))
