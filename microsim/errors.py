"""What is wrong with a user's input: where, why, and what to do about it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """A file, a line in it, and the key, column or option concerned. Any may be unknown."""

    file: str | None = None
    line: int | None = None
    item: str | None = None

    def __str__(self) -> str:
        position = ", ".join(filter(None, [self.file, f"line {self.line}" if self.line else None]))
        return ": ".join(filter(None, [position, self.item]))


@dataclass(frozen=True)
class Problem:
    """One fault or warning."""

    place: Place
    cause: str
    remedy: str

    def __str__(self) -> str:
        return ": ".join(filter(None, [str(self.place), f"{self.cause}. {self.remedy}"]))


class InputError(ValueError):
    """Input that cannot be used. The command line prints it and exits with status 2."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)  # Kept in args, so that it survives the trip from a worker.
        self.problems = problems

    @classmethod
    def at(cls, place: Place, cause: str, remedy: str) -> InputError:
        return cls(Problem(place, cause, remedy))

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        return "\n  ".join([f"{len(self.problems)} problems", *map(str, self.problems)])


class CheckFailed(RuntimeError):
    """A check of the results did not hold. The command line exits with status 1."""


class Stopped(RuntimeError):
    """A worker or a cluster failed. The command line exits with status 2."""


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most resembles, if any does."""
    folded = {candidate.casefold(): candidate for candidate in known}
    matches = difflib.get_close_matches(name.casefold()[:100], folded, n=1)
    return folded[matches[0]] if matches else None


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name."""
    known = list(known)
    if match := nearest(name, known):
        return f"Did you mean '{match}'?"
    return f"Choose from: {listing(known, 25)}." if known else "Define it first."


def install_hint(requirement: str) -> str:
    """The remedy for a missing library. Double quotes suit every shell, cmd.exe included."""
    return f'Install it with: python -m pip install "{requirement}"'


def listing(items: Iterable[object], most: int = 8) -> str:
    """A comma-separated list that stays short."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
