"""Worker processes for an event loop. Cancelling the task that awaits a job stops the job."""

from __future__ import annotations

import asyncio
import pickle
import subprocess
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from microsim.errors import Stopped
from microsim.explore import worker
from microsim.explore.worker import LENGTH, PATIENCE, framed
from microsim.runs.progress import Progress

Output = TypeVar("Output")

_MOST = 8
# Ctrl-C is for the server, which then ends its workers in good order.
if sys.platform == "win32":
    _APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _APART: dict[str, Any] = {"start_new_session": True}


class WorkerPool:
    """Runs jobs in worker processes. A job that finds none idle, and none about to be, starts
    another."""

    def __init__(self, prepare: Callable[[], None]) -> None:
        """Each new worker calls `prepare`, to load what its jobs need."""
        self._prepare = prepare
        self._processes: set[Process] = set()
        self._idle = asyncio.Queue[Process | Stopped]()
        self._coming: set[asyncio.Task[Any]] = set()
        """Workers that are starting or stopping, and will soon be idle."""
        self._waiting, self._closed = 0, False

    def add_worker(self) -> None:
        self._expect(asyncio.create_task(self._start()))

    async def run(self, job: Callable[..., Output], progress: Progress | None = None) -> Output:
        """`job()` in a worker, or `job(progress=...)`. Raises `Stopped` if the worker fails."""
        self._waiting += 1
        try:
            self._meet_demand()
            process = await self._idle.get()
        finally:
            self._waiting -= 1
        if isinstance(process, Stopped):
            raise process
        assert process.stdin
        process.stdin.write(framed((job, progress is not None)))
        watchers = [progress] if progress else []
        answer = asyncio.create_task(self._answer(process, watchers))
        try:
            kind, value = await asyncio.shield(answer)
        except asyncio.CancelledError:
            if not answer.done():
                watchers.clear()
                process.stdin.write(LENGTH.pack(0))
                self._expect(answer)
            raise
        if kind == "error":
            raise value
        result: Output = value
        return result

    async def close(self) -> None:
        """A worker stops its job and ends when its input closes, as it does if we are killed."""
        self._closed = True
        await asyncio.gather(*map(_end, self._processes), *self._coming)

    def _expect(self, task: asyncio.Task[Any]) -> None:
        self._coming.add(task)
        task.add_done_callback(self._coming.discard)

    def _meet_demand(self) -> None:
        coming = sum(not task.done() for task in self._coming)
        room = not self._closed and len(self._processes) < _MOST
        if room and self._waiting > self._idle.qsize() + coming:
            self.add_worker()

    async def _start(self) -> None:
        # -P, so that a file in the user's folder cannot stand in for a library.
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-P", "-m", worker.__name__, stdin=PIPE, stdout=PIPE, **_APART
        )
        if self._closed:
            return await _end(process)
        self._processes.add(process)
        assert process.stdin
        process.stdin.write(framed((self._prepare, False)))
        await self._answer(process, [], starting=True)

    async def _answer(
        self, process: Process, watchers: list[Progress], starting: bool = False
    ) -> tuple[str, Any]:
        """Read up to the end of a job, even if it is no longer wanted, and free the worker."""
        assert process.stdout
        try:
            while True:
                (length,) = LENGTH.unpack(await process.stdout.readexactly(LENGTH.size))
                kind, value = pickle.loads(await process.stdout.readexactly(length))
                if kind != "progress":
                    self._idle.put_nowait(process)
                    return kind, value
                for watcher in watchers:
                    watcher(*value)
        except asyncio.IncompleteReadError:
            await _end(process)
            self._processes.discard(process)
            failure = Stopped("A worker process died. If memory ran out, use fewer patients.")
            if starting:  # Another would only fail again, so tell whoever waits.
                self._idle.put_nowait(failure)
            else:
                asyncio.get_running_loop().call_soon(self._meet_demand)
            return "error", failure


async def _end(process: Process) -> None:
    assert process.stdin
    process.stdin.close()
    try:
        await asyncio.wait_for(process.wait(), PATIENCE)
    except TimeoutError:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
