"""Shared resources, on SimPy's `Resource` and `Store`, with queues that stay fast when long."""

from __future__ import annotations

import heapq
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar

import numpy as np
import simpy
from simpy.events import NORMAL, EventPriority

from microsim.engines.history import QueueLog
from microsim.numeric import Floats

_AFTER_THE_REST = EventPriority(NORMAL + 1)


@dataclass(eq=False, slots=True)
class Claim:
    """One patient's wait for a resource and, for a capacity, their hold on it."""

    pool: Pool
    patient: int
    priority: float
    on_grant: Callable[[Claim], None] | None
    joined: float
    ticket: int
    request: Any = None
    left: float = inf
    outcome: str = "still_waiting"
    released: float = inf

    @property
    def granted(self) -> bool:
        return bool(self.request.triggered)

    def notify(self, _: simpy.Event) -> None:
        if self.on_grant:
            self.on_grant(self)


class _Heap:
    """The queue that SimPy asks for. Its own list takes linear time to sort and to leave."""

    def __init__(self) -> None:
        self.rank: tuple[float, int] = (0.0, 0)
        """The rank of the request about to be added, since SimPy queues one before we can label
        it."""
        self._heap: list[tuple[float, int, int, Any]] = []
        self._waiting: set[Any] = set()
        self._serial = itertools.count()

    def __len__(self) -> int:
        return len(self._waiting)

    def append(self, request: Any) -> None:
        self._waiting.add(request)
        heapq.heappush(self._heap, (*self.rank, next(self._serial), request))

    def remove(self, request: Any) -> None:
        self._waiting.remove(request)  # Its entry is dropped when it reaches the top.

    def __getitem__(self, _: int) -> Any:
        while self._heap[0][-1] not in self._waiting:
            heapq.heappop(self._heap)
        return self._heap[0][-1]

    def pop(self, _: int) -> Any:
        self.remove(request := self[0])
        return request


class _Holders(dict[Any, None]):
    append, remove = dict.setdefault, dict.pop


class Pool(ABC):
    """What a capacity and a supply share: the claims on them, served by priority, then in turn."""

    def __init__(self, env: simpy.Environment, queue: _Heap) -> None:
        self.env, self.queue = env, queue
        self.claims: list[Claim] = []

    def join(self, patient: int, priority: float, on_grant: Callable[[Claim], None]) -> Claim:
        claim = Claim(self, patient, priority, on_grant, self.env.now, len(self.claims))
        self.claims.append(claim)
        self._enqueue(claim)
        return claim

    def reprioritise(self, claim: Claim, priority: float) -> None:
        """Give a waiting claim another priority. It keeps its turn among those who have that
        one."""
        if priority != claim.priority and not claim.granted:
            claim.request.cancel()
            claim.priority = priority
            self._enqueue(claim)

    def serve(self, claim: Claim) -> None:
        claim.left, claim.outcome = self.env.now, "served"

    def end(self, claim: Claim, outcome: str) -> None:
        """Leave the queue, or give back what is held. Ending a claim twice does nothing."""
        if claim.released == inf:
            claim.released = self.env.now
            claim.request.cancel()
            if claim.granted:
                self._give_back(claim)
            if claim.left == inf:
                claim.left, claim.outcome = self.env.now, outcome
            # So that a patient is freed on leaving. Python's collector is slow on a long queue.
            claim.on_grant = claim.request = None

    def log(self) -> QueueLog:
        def column(name: str, kind: type) -> Any:
            return np.array([getattr(claim, name) for claim in self.claims], dtype=kind)

        supplied, capacity = self._extent()
        times = {name: column(name, float) for name in ("joined", "left", "released")}
        return QueueLog(
            column("patient", np.intp),
            outcome=column("outcome", str),
            supplied=supplied,
            capacity=capacity,
            **times,
        )

    def _enqueue(self, claim: Claim) -> None:
        self.queue.rank = (-claim.priority, claim.ticket)
        claim.request = self._request()
        claim.request.callbacks.append(claim.notify)

    @abstractmethod
    def _request(self) -> Any: ...

    @abstractmethod
    def _give_back(self, claim: Claim) -> None: ...

    @abstractmethod
    def _extent(self) -> tuple[Floats | None, float]:
        """When units were supplied, and the capacity."""


class _Places(simpy.Resource):
    PutQueue: ClassVar[Any] = _Heap

    def __init__(self, env: simpy.Environment, capacity: float) -> None:
        super().__init__(env, 1)
        self._capacity = capacity  # SimPy's constructor refuses 0, a service that is closed.
        self.users: Any = _Holders()
        self.ranked = self._allotting = False

    def _trigger_put(self, get_event: Any) -> None:
        if not self.ranked or self.capacity == inf:
            self._allot(None)
        elif not self._allotting:
            # Let all who ask at this instant join the queue first, so that priority decides.
            self._allotting, moment = True, self._env.event()
            moment._ok, moment._value = True, None
            moment.callbacks.append(self._allot)
            self._env.schedule(moment, _AFTER_THE_REST)

    def _allot(self, _: object) -> None:
        self._allotting = False
        while self.put_queue and self.count < self.capacity:
            super()._trigger_put(None)


class CapacityPool(Pool):
    """Places that patients hold and give back. `ranked` says whether claims differ in priority."""

    def __init__(self, env: simpy.Environment, capacity: float, ranked: bool) -> None:
        self.places = _Places(env, capacity)
        self.places.ranked = ranked
        queue: Any = self.places.put_queue
        super().__init__(env, queue)

    def _request(self) -> Any:
        return self.places.request()

    def _give_back(self, claim: Claim) -> None:
        self.places.release(claim.request)

    def _extent(self) -> tuple[Floats | None, float]:
        return None, self.places.capacity


class _Shelf(simpy.Store):
    GetQueue: ClassVar[Any] = _Heap


class SupplyPool(Pool):
    """Units that arrive at `times` and are used up. One that finds nobody waiting is lost."""

    def __init__(self, env: simpy.Environment, times: Floats) -> None:
        self.store, self.times = _Shelf(env), times
        queue: Any = self.store.get_queue
        super().__init__(env, queue)
        self._next, self._delivering = 0, False

    def _request(self) -> Any:
        request = self.store.get()
        if not self._delivering:
            self._delivering = True
            self.env.process(self._deliver())
        return request

    def _deliver(self) -> Generator[simpy.Event, None, None]:
        """Runs only while someone waits, so a plentiful supply costs nothing."""
        self._next = max(self._next, int(np.searchsorted(self.times, self.env.now)))
        while self.queue and self._next < len(self.times):
            yield self.env.timeout(max(float(self.times[self._next]) - self.env.now, 0.0))
            self._offer(self._next)
            self._next += 1
        self._delivering = False

    def _offer(self, unit: int) -> None:
        if self.queue:
            self.store.put(unit)
            self.store._trigger_get(None)  # Now, so that nothing is ever left on the shelf.

    def _give_back(self, claim: Claim) -> None:
        if claim.outcome != "served":  # The patient left at the very instant of the offer.
            self._offer(claim.request.value)

    def _extent(self) -> tuple[Floats | None, float]:
        return self.times, np.nan
