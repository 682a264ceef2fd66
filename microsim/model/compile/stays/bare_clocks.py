"""Warn of a `time_in_state` that names no process, where another process's clock seems meant."""

from __future__ import annotations

import re

from microsim.model.compile.binder import Binder
from microsim.model.compile.branches import target_names
from microsim.model.compile.syntax import PROCESS_CLOCKS
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

_CLOCK = re.compile(rf"\b({'|'.join(PROCESS_CLOCKS)})\b(\s*\()?")
_QUOTED = re.compile(r"\"[^\"]*\"|'[^']*'")
_FROM_THE_START = {"time_in_state": "`time`", "entry_time": "0", "entry_age": "`age`"}


def check_bare_clocks(binder: Binder) -> None:
    """Look at each expression that one strategy has compiled."""
    processes = binder.scenario.processes
    moving = [name for name, process in processes.items() if _has_entries(process)]
    for text, path, owner in binder.findings.expressions_read:
        own = owner or next(iter(processes))
        if others := [name for name in moving if name != own]:
            stands = own not in moving and not binder.variant.user_processes
            _check(binder, _QUOTED.sub("", text), path, own, others, stands)


def _check(
    binder: Binder, text: str, path: KeyPath, own: str, others: list[str], stands: bool
) -> None:
    """`stands` says that patients never enter a living state of `own` after the start."""
    clocks, words = _CLOCK.findall(text), re.findall(r"\w+", text)
    named = [name for name in others if name in words]
    # Outside a process, as in a parameter, nothing on the line shows whose clock it is.
    unclear = path[0] != "processes" and named and own not in words
    for clock in dict.fromkeys(clock for clock, bracket in clocks if not bracket):
        meant = f"Write `{clock}({(named or others)[0]})` for that process's clock"
        # By itself, `time_in_state` is a fair way to write the time since the start.
        if stands and (named or clock != "time_in_state"):
            same = _FROM_THE_START[clock]
            cause = (
                f"`{clock}` is here the clock of the process '{own}', whose one living state is "
                f"never entered again, so it always equals {same}"
            )
            binder.warn(path, cause, f"{meant}, or {same} if you mean that.")
        elif unclear and not any(bracket for _, bracket in clocks):
            cause = (
                f"this reads the state of '{named[0]}', but `{clock}` is here the clock of the "
                f"process '{own}'"
            )
            binder.warn(path, cause, f"{meant}, or `{clock}({own})` if you mean that.")


def _has_entries(process: schema.Process) -> bool:
    """Whether a patient may enter one of its living states after the start."""
    living = {name: state for name, state in process.states.items() if not state.death}
    return len(living) > 1 or any(
        name in target_names(transition.to)
        for name, state in living.items()
        for transition in state.transitions
    )
