"""Have numba compile a routine, or load it from the cache. Importing this imports numba."""

from __future__ import annotations

import inspect
import threading
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import filelock
import numba
from numba.extending import register_jitable

from microsim.engines.compiled import (
    accrual,
    cache,
    cycles,
    events,
    functions,
    kernel,
    randomness,
    valuing,
)
from microsim.engines.compiled.numba_types import VALUES, type_of
from microsim.engines.randomness import sobol, streams
from microsim.engines.scalar import chances, quadrature, schedule, spending
from microsim.engines.scalar.formula import Formula, defined
from microsim.engines.scalar.routine import Known, Routine

_OPTIONS = {"error_model": "numpy"}  # A division by 0 gives an infinity, as in the other engines.
_LIBRARY = (
    *(accrual, cycles, events, functions, kernel, randomness, valuing),
    *(chances, quadrature, schedule, spending, sobol, streams),
)
"""The modules whose functions a routine may call. Only those that it does are compiled."""
_NOT_INLINED: set[object] = {
    *(cycles.catch_up, events.happen, events.time_event),
    *(events.settle, events.revise, events.time_exactly, events.set_trackers, events.write_row),
    *(valuing.value_other_rates, valuing.pay_other_lumps, valuing.value_ending),
}
"""The functions that are long, or that few models use. All others are copied into their callers."""
for _module in _LIBRARY:
    for _, _function in inspect.getmembers(_module, inspect.isfunction):
        if _function.__module__ == _module.__name__:
            _inline = _function not in _NOT_INLINED
            register_jitable(no_cfunc_wrapper=True, forceinline=_inline, **_OPTIONS)(_function)

_lock = threading.Lock()
_compiled: list[Any] = []
"""Code lasts only as long as numba's object for it."""


def code_of(routine: Routine) -> int:
    """The address of the routine's machine code. It is 0 for one that is `Known`."""
    if isinstance(routine, Known):
        return 0
    name = cache.name_of(routine)
    with _lock:
        if name not in cache.addresses:
            _compiled.append(_from_cache(routine, name) or _compile(routine, name, None))
            cache.addresses[name] = _compiled[-1].address
    return cache.addresses[name]


def _from_cache(routine: Routine, name: str) -> Any:
    """The compiled routine, or None if the cache cannot be written.

    A worker waits for another that is compiling the same routine, and then loads its work.
    """
    file = cache.folder() / f"{name}.py"
    with suppress(OSError, NotImplementedError):
        (file.parent / "__pycache__").mkdir(parents=True, exist_ok=True)
        if not cache.addresses:  # This is the process's first routine.
            cache.tidy(file.parent)
        with filelock.FileLock(file.with_suffix(".lock")):
            if not file.exists():
                file.write_text(routine.source if isinstance(routine, Formula) else "", "utf-8")
            try:
                return _compile(routine, name, file)
            except Exception:  # Unpickling a damaged file may raise anything.
                for damaged in file.parent.glob(f"__pycache__/{name}.*"):
                    damaged.unlink()
                return _compile(routine, name, file)
    return None


def _compile(routine: Routine, name: str, file: Path | None) -> Any:
    """Compile the routine, or load it if numba has kept it beside `file`.

    numba keeps a function's code beside its source file, so the function is given `file` as that.
    """
    kind: Any = type(routine)
    run = kind.run
    if isinstance(routine, Formula):
        run = defined(routine.source, functions.named)
    code = run.__code__.replace(co_filename=str(file)) if file else run.__code__
    function = FunctionType(code, run.__globals__ | {"__name__": __name__}, name)
    function.__qualname__ = name
    signature = numba.float64(type_of(kind), VALUES, *[numba.float64] * 2)
    return numba.cfunc(signature, cache=file is not None, **_OPTIONS)(function)
