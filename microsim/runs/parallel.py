"""Hand tasks to joblib's workers, on this machine or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, TypeVar

import cloudpickle

from microsim.engines.simpy.user_processes import ProcessError
from microsim.errors import InputError, Place, Stopped
from microsim.runs.own_code import edition, packed
from microsim.version import __version__

Output = TypeVar("Output")

_TRIAL, _WORTH_WORKERS = 0.3, 3.0
"""Seconds. A worker takes about half of the second figure to start."""


def as_finished(
    work: Callable[[Any], Output],
    tasks: Iterable[Any],
    count: int,
    jobs: int | None,
    scheduler: str | None = None,
    in_order: bool = False,
    small: bool = False,
) -> Generator[Output, None, None]:
    """Yield `work(task)` for each of about `count` tasks, as they finish or else `in_order`.

    `jobs` of None or -1 means all cores. With None, `small` tasks are begun in this process, and
    workers start only if enough is left for them. A `scheduler` sends them to a Dask cluster.
    """
    if jobs is not None and jobs < 1 and jobs != -1:
        raise InputError.at(Place(item="jobs"), f"{jobs} workers cannot run", "Give 1 or more.")
    if small and jobs is None and scheduler is None:
        tasks = iter(tasks)
        count = yield from _while_quick(work, tasks, count)
    workers = 1 if jobs == 1 or count <= 1 else min(_cores(jobs), count)
    if scheduler is None and workers <= 1:
        yield from map(work, tasks)
        return
    import joblib

    with ExitStack() as stack:
        start = _worker_start(os.getpid(), edition())
        options: dict[str, Any] = {"n_jobs": workers, "initializer": start}
        if scheduler is not None:
            from microsim.runs.cluster import connected

            options = {"backend": stack.enter_context(connected(scheduler)), "n_jobs": jobs or -1}
        if not in_order:
            options["batch_size"] = 1  # A finished block must not wait in a worker for the next.
        order = "generator" if in_order else "generator_unordered"
        # Packed once, and inside the function: Dask keeps a large argument on one mortal worker.
        remote = joblib.delayed(partial(_do, __version__, packed(work)))
        stack.enter_context(_quiet_shutdown())
        try:
            results = joblib.Parallel(return_as=order, **options)(map(remote, tasks))
            stack.callback(_drop, results)
            for result in results:
                if isinstance(result, _Failure):
                    work(result.task)  # A worker lacks the source of a notebook's code.
                    raise result.error
                yield result
        except BrokenExecutor as error:
            raise Stopped(
                "A worker process died or could not start. If memory ran out, use fewer --jobs."
            ) from error


def in_parallel(
    work: Callable[[Any], Output], tasks: Iterable[Any], count: int, jobs: int | None
) -> Generator[Output, None, None]:
    """Yield `work(task)` for each of the tasks, in their order."""
    return as_finished(work, tasks, count, jobs, in_order=True)


def _while_quick(
    work: Callable[[Any], Output], tasks: Iterator[Any], count: int
) -> Generator[Output, None, int]:
    """Do tasks until the rest look long enough to repay workers. Returns how many are left."""
    spent = 0.0
    for task in tasks:
        started = time.perf_counter()
        result = work(task)
        taken, count = time.perf_counter() - started, count - 1
        yield result
        # The first task also loads and prepares much, so a short one is no guide to the rest.
        if (spent := spent + taken) > _TRIAL and taken * count > _WORTH_WORKERS:
            break
    return count


def _cores(jobs: int | None) -> int:
    import joblib  # Slow to import, and a run in one process does without.

    return int(joblib.effective_n_jobs(jobs or -1))


@lru_cache(maxsize=1)  # joblib starts new workers for a new function.
def _worker_start(parent: int, own_code: object) -> Any:
    """The function with which each worker starts. A change in `own_code` makes a new one.

    It is a closure, which is pickled by value, so it acts before the worker's slow import of
    microsim.
    """
    import joblib

    def start() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers, and stops the workers.
        threading.Thread(target=end_when_orphaned, args=[os.getppid()], daemon=True).start()

    def end_when_orphaned(first: int) -> None:
        """Those of a killed run would live on, holding memory and the command's output open."""
        if (watched := multiprocessing.parent_process()) and watched.sentinel is not None:
            watched.join()  # On Windows, where getppid goes on giving a dead parent's id.
        elif first != 1 or parent == 1:  # Otherwise it was orphaned while it started.
            while os.getppid() == first:
                time.sleep(0.5)
        os._exit(1)

    return joblib.wrap_non_picklable_objects(start, keep_wrapper=False)


@dataclass(frozen=True)
class _Failure:
    task: Any
    error: ProcessError


def _do(version: str, pickled: bytes, task: Any) -> Any:
    """Do one task in a worker. An error in a user's process comes back as a `_Failure`."""
    if version != __version__:
        cause = f"a worker has microsim {__version__}, and this machine {version}"
        raise InputError.at(Place(item="scheduler"), cause, "Install one version everywhere.")
    work = _unpacked(pickled)
    try:
        return work(task)
    except ProcessError as error:
        return _Failure(task, error)


@lru_cache(maxsize=1)
def _unpacked(pickled: bytes) -> Any:
    try:
        return cloudpickle.loads(pickled)
    except ImportError as error:
        raise Stopped(f"A worker cannot load the model ({error}). Install that there.") from None


@contextmanager
def _quiet_shutdown() -> Iterator[None]:
    """Hide the harmless KeyError with which loky's thread ends if it is stopped just after a task
    is queued."""
    usual = threading.excepthook

    def hook(failure: threading.ExceptHookArgs) -> None:
        manager = failure.thread and failure.thread.name == "ExecutorManagerThread"
        if not (manager and failure.exc_type is KeyError):
            usual(failure)

    threading.excepthook = hook
    try:
        yield
    finally:
        threading.excepthook = usual


def _drop(results: Generator[Any, None, None]) -> None:
    with warnings.catch_warnings(action="ignore"):  # joblib regrets the work that it drops.
        results.close()
