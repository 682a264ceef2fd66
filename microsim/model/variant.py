"""What a run changes without editing the scenario file."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from microsim.model.ir.arm import UserProcess
from microsim.numeric import Floats, Numeric
from microsim.scenario.schema import Scenario

SET_FOR_THIS_RUN = "set for this run"
"""The source of a value that a run's options give."""


def setting(name: str, value: float | str) -> str:
    """What stands in place of a file's name for a value that was set for a run."""
    return f"setting {name}={value}"


@dataclass(frozen=True)
class Variant:
    """How a model differs from its scenario."""

    overrides: dict[str, float | str] = field(default_factory=dict)
    """The values that the user has set for inputs, by name. The scenario then holds them too."""
    input_sets: tuple[str, ...] = ()
    threshold: float | None = None
    cycle_length: float | None = None
    slots: dict[str, Numeric] = field(default_factory=dict)
    """The values that an analysis is trying: for each parameter a number, or one for each draw."""
    user_processes: dict[str, tuple[UserProcess, tuple[str, ...]]] = field(default_factory=dict)
    """For each Python process's name, its function and the strategies that run it."""
    sampling: str | None = None
    strategies: tuple[str, ...] | None = None
    """The strategies to run, if not all. The others are still compiled and checked."""
    replaced: frozenset[str] = frozenset()
    """The parameters that were given new values, by any route, after their `joint` was stated."""
    base: Scenario | None = None
    """The base case, if the changes to it were written into the model's file, as explore's are."""
    behind_labels: dict[str, str] = field(default_factory=dict)
    """Where the strategies go by their labels, the name of each."""

    @property
    def draws(self) -> dict[str, Floats]:
        """The `slots` that have a value for each draw."""
        return {name: value for name, value in self.slots.items() if np.ndim(value)}
