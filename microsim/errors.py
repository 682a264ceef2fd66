"""What is wrong with a user's input: where, why, and what to do about it."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

_MOST_CHOICES = 25
_NEVER_SLIPS = ("dalys", "hazard_rate")
"""Terms of the field that are spelt nearly like another quantity."""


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
    code: str | None = None
    """The short name of a scenario's warning, by which the manual lists it."""

    def __str__(self) -> str:
        text = ": ".join(filter(None, [str(self.place), f"{self.cause}. {self.remedy}"]))
        return f"{text} [{self.code}]" if self.code else text


class InputError(ValueError):
    """Input that cannot be used. It is a `ValueError`.

    Its `problems` list all that was found. Each has a `place` (with `file`, `line` and `item`), a
    `cause` and a `remedy`. The command line prints them and exits with status 2.
    """

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)  # Kept in args, so that it survives the trip from a worker.
        self.problems = problems

    @classmethod
    def at(cls, place: Place, cause: str, remedy: str) -> InputError:
        """An error with one problem."""
        return cls(Problem(place, cause, remedy))

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        return "\n  ".join([f"{len(self.problems)} problems", *map(str, self.problems)])


class CheckFailed(RuntimeError):
    """A check of the results did not hold, as when `Validation.require` finds a miss. The command
    line exits with status 1."""


class Stopped(RuntimeError):
    """A worker process or a cluster failed. The command line exits with status 2."""


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name of which `name` is a misspelling, if any.

    That allows a slip of one letter, and in a long name one slip for every four letters. A name
    that only resembles another may mean something else, as `meanlog` and `mean` do.
    """
    typed = name.casefold()[:100]
    for candidate in _by_likeness(name, known)[:10]:
        meant = candidate.casefold()
        shorter, longer = sorted((typed, meant), key=len)
        slips = 1 if shorter in longer else min(max(len(shorter) // 4, len(shorter) > 2), 3)
        if typed == meant or (typed not in _NEVER_SLIPS and _within(typed, meant, slips)):
            return candidate
    return None


def _within(a: str, b: str, slips: int) -> bool:
    """Whether so many letters added, dropped, changed or swapped turn one text into the other."""
    while a and b and a[0] == b[0]:
        a, b = a[1:], b[1:]
    if a == b or not slips or abs(len(a) - len(b)) > slips:
        return a == b
    mended = [(a[1:], b), (a, b[1:]), (a[1:], b[1:]), (a[1:2] + a[:1] + a[2:], b)]
    return any(_within(*pair, slips - 1) for pair in mended)


def _by_likeness(name: str, known: Iterable[str]) -> list[str]:
    typed = name.casefold()[:100]
    return sorted(known, key=lambda k: -difflib.SequenceMatcher(None, k.casefold(), typed).ratio())


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name."""
    known = list(known)
    if match := nearest(name, known):
        return f"Did you mean '{match}'?"
    choices = known if len(known) <= _MOST_CHOICES else _by_likeness(name, known)
    return f"Choose from: {listing(choices, _MOST_CHOICES)}." if known else "Define it first."


def install_hint(requirement: str) -> str:
    """The remedy for a missing library. Double quotes suit every shell, cmd.exe included."""
    return f'Install it with: python -m pip install "{requirement}"'


def set_aside(
    warnings: Sequence[Problem], reason_for: Callable[[Problem], str | None]
) -> tuple[tuple[Problem, ...], tuple[Problem, ...]]:
    """The warnings that stand, and those that a file acknowledges, with its reason for each."""
    return tuple(w for w in warnings if not reason_for(w)), tuple(
        replace(w, remedy=f"Acknowledged: {reason}") for w in warnings if (reason := reason_for(w))
    )


def in_file_order(problems: Iterable[Problem]) -> list[Problem]:
    """Each distinct problem, in order of its file and line."""
    return sorted(dict.fromkeys(problems), key=lambda p: (p.place.file or "", p.place.line or 0))


def listing(items: Iterable[object], most: int = 8) -> str:
    """A comma-separated list that stays short."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def key_path(keys: Iterable[str | int]) -> str:
    """The keys that lead to a value as messages write them, with a list's items counted from 1."""
    return "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys)[1:]
