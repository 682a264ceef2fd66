"""What a run changes without editing the scenario file."""

from __future__ import annotations

from dataclasses import dataclass, field

from microsim.model.arm import UserProcess
from microsim.numeric import Floats


@dataclass(frozen=True)
class Variant:
    overrides: dict[str, float | str] = field(default_factory=dict)
    input_sets: tuple[str, ...] = ()
    threshold: float | None = None
    cycle_length: float | None = None
    draws: dict[str, Floats] = field(default_factory=dict)
    user_processes: dict[str, tuple[UserProcess, tuple[str, ...]]] = field(default_factory=dict)
    """By name: the function, and the strategies that run it."""
    sampling: str | None = None
