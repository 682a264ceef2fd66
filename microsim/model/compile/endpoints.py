"""The states that an observed cohort or a proposed trial names as its endpoint."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from microsim.errors import suggest
from microsim.model.compile.binder import Binder
from microsim.model.observed import Endpoint
from microsim.scenario.document import KeyPath


def bind_endpoint(binder: Binder, named: Mapping[str, Sequence[str]], path: KeyPath) -> Endpoint:
    """The states that are named under each process, by position. Unknown names are noted."""
    processes, pairs = binder.scenario.processes, set()
    for process, states in named.items():
        at = (*path, process)
        if process not in processes:
            binder.problem(at, f"unknown process '{process}'", suggest(process, processes))
            continue
        known = list(processes[process].states)
        for state in states:
            if state in known:
                pairs.add((list(processes).index(process), known.index(state)))
            else:
                binder.problem(at, f"unknown state '{state}'", suggest(state, known))
    return tuple(sorted(pairs))
