"""joblib's Dask backend, changed to fail clearly where it would hang, and never to do a cluster's
work in this process."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from joblib._dask import DaskDistributedBackend

from microsim.errors import InputError, Place, Stopped, install_hint

CONNECT_SECONDS = 15
FIRST_WORKER_SECONDS = 600
_PLACE = Place(item="scheduler")


@contextmanager
def connected(address: str) -> Iterator[_Backend]:
    """The backend for the scheduler at this address, once that has a worker."""
    try:
        from distributed import Client
    except ImportError:
        remedy = install_hint("dask[distributed]")
        raise InputError.at(_PLACE, "a cluster needs Dask", remedy) from None
    try:
        client = Client(address or "?", timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        remedy = "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        raise InputError.at(_PLACE, f"no Dask scheduler answers at '{address}'", remedy) from None
    try:
        try:
            client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
        except TimeoutError:
            remedy = f"Start some with `dask worker {address}`."
            raise InputError.at(_PLACE, "the scheduler has no workers", remedy) from None
        yield _Backend(client=client)
    finally:
        client.close()


class _Backend(DaskDistributedBackend):  # type: ignore[misc]
    def effective_n_jobs(self, n_jobs: int) -> int:
        """At least 2, because joblib would do one job's work in this process."""
        return max(2, n_jobs if n_jobs > 0 else sum(self.client.nthreads().values()))

    def submit(self, func: Any, callback: Callable[[Any], None]) -> Any:
        """joblib hears of a task's own errors, but not that Dask has given up on it."""

        def tell_of_loss(future: Any) -> None:
            if error := future.exception():
                callback(Stopped(f"The cluster could not run a block: {error}"))

        future = super().submit(func, callback)
        future.add_done_callback(tell_of_loss)
        return future

    def retrieve_result_callback(self, out: Any) -> Any:
        if isinstance(out, CancelledError):
            raise Stopped("The connection to the Dask scheduler was lost.")
        return super().retrieve_result_callback(out)
