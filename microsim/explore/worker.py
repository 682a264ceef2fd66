"""The program that a worker process runs: one job at a time, any of which can be interrupted.

Messages are pickles, each after its length, on standard input and output. A job is a function of
no arguments, or of `progress`. An empty message stops the job, as Ctrl-C would in a notebook, and
so saves the seconds that a new process takes to import its libraries.
"""

from __future__ import annotations

import _thread
import os
import pickle
import queue
import signal
import struct
import sys
import threading
import time
import traceback
from types import FrameType
from typing import Any, BinaryIO

import cloudpickle

from microsim.errors import CheckFailed, InputError, Stopped

LENGTH = struct.Struct("!Q")
PATIENCE = 5.0
"""Seconds that a job has to stop in, before its process is ended."""
_REPORTED_EVERY = 0.2


def framed(message: Any) -> bytes:
    data: bytes = cloudpickle.dumps(message)
    return LENGTH.pack(len(data)) + data


class _Worker:
    def __init__(self, incoming: BinaryIO, outgoing: BinaryIO) -> None:
        self.incoming, self.outgoing = incoming, outgoing
        self.jobs = queue.SimpleQueue[bytes]()
        self.busy = self.stopping = self.interruptible = self.interrupted = False
        self.reported = 0.0

    def serve(self) -> None:
        """Answer each job with ("progress", counts) any number of times, then a result or error."""
        signal.signal(signal.SIGINT, self._interrupt)
        sys.unraisablehook = self._swallowed
        threading.Thread(target=self._listen, daemon=True).start()
        while job := self.jobs.get():
            answer = self._do(job)
            self.busy = False
            self._send(answer)

    def _do(self, job: bytes) -> bytes:
        try:
            try:
                self.reported, self.interrupted, self.interruptible = 0.0, False, True
                function, watched = pickle.loads(job)
                return framed(
                    ("result", function(progress=self._report) if watched else function())
                )
            finally:
                self.interruptible = False
        except (InputError, CheckFailed, Stopped) as error:
            return framed(("error", error))
        except (Exception, KeyboardInterrupt) as error:
            # matplotlib's compiled code can turn the interruption into an error of its own.
            if self.interrupted:
                return framed(("error", Stopped("Stopped.")))
            traceback.print_exc()
            return framed(("error", Stopped(f"microsim failed with {error!r}. See the terminal.")))

    def _report(self, done: int, total: int) -> None:
        if time.monotonic() > self.reported + _REPORTED_EVERY:
            self.reported, self.interruptible = time.monotonic(), False
            self._send(framed(("progress", (done, total))))
            self.interruptible = True

    def _send(self, data: bytes) -> None:
        try:
            self.outgoing.write(data)
            self.outgoing.flush()
        except OSError:  # The server has gone.
            os._exit(1)

    def _listen(self) -> None:
        while len(head := self.incoming.read(LENGTH.size)) == LENGTH.size:
            if job := self.incoming.read(*LENGTH.unpack(head)):
                self.busy, self.stopping = True, False
                self.jobs.put(job)
            else:
                self._stop()
        self.jobs.put(b"")
        self._stop()

    def _stop(self) -> None:
        deadline = time.monotonic() + PATIENCE
        while self.busy:
            if time.monotonic() > deadline:
                os._exit(1)
            self.stopping = True
            _thread.interrupt_main()
            time.sleep(0.01)

    def _interrupt(self, _: int, frame: FrameType | None) -> None:
        """Raise once, and never within a message or an import, which would be left half done."""
        if self.stopping and self.interruptible:
            codes = [caller.f_code for caller, _ in traceback.walk_stack(frame)]
            importing = any(code.co_filename.startswith("<frozen importlib") for code in codes)
            if not importing and _Worker._swallowed.__code__ not in codes:
                self.interrupted, self.interruptible = True, False
                raise KeyboardInterrupt

    def _swallowed(self, failure: Any) -> None:
        """Python drops what is raised in a finaliser, so an interruption there is tried again."""
        if failure.exc_type is KeyboardInterrupt:
            self.interruptible = True
        else:
            sys.__unraisablehook__(failure)


def main() -> None:
    """Take the pipes for messages alone, so that a library's printing cannot corrupt them."""
    with open(os.dup(0), "rb") as incoming, open(os.dup(1), "wb") as outgoing:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        _Worker(incoming, outgoing).serve()


if __name__ == "__main__":
    main()
