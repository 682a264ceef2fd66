"""Errors and warnings for a reviewer, who has the page's boxes and no file or command line."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from microsim.errors import InputError, Problem, key_path
from microsim.explore.fields import Field
from microsim.model import Model
from microsim.report.page import Block, Text
from microsim.report.prose import series

_BEYOND_THE_PAGE = re.compile(r"`|(?<!\w)--[a-z]")
"""What marks a remedy as being for a scenario's keys or a command's options."""
_OF_THE_FILE = ("processes", "states", "transitions")


def for_the_modeller(error: BaseException) -> tuple[str, ...]:
    """The messages with their files and lines, for whoever has just saved a faulty file."""
    return tuple(map(str, error.problems if isinstance(error, InputError) else [error]))


def plain(error: BaseException) -> tuple[str, ...]:
    """The messages with no file or line, and with no remedy that the page cannot carry out."""
    if not isinstance(error, InputError):
        return (str(error),)
    return tuple(
        cause(own) + f" {own.remedy}" * (not _BEYOND_THE_PAGE.search(own.remedy))
        for own in error.problems
    )


def without_options(block: Block) -> Block:
    """A block with no option in brackets. The words before one name a box of the page."""
    if isinstance(block, Text):
        return replace(block, text=re.sub(r" \(--[a-z][^)]*\)", "", block.text))
    return block


def cause(problem: Problem) -> str:
    """A problem's cause as a sentence, after the part of the model in which it lies."""
    keys = re.split(r"[.\[\]]", problem.place.item or "")
    parts = [key.replace("_", " ") for key in keys if key and not key.isdigit()]
    part = ", ".join(key for key in parts if key not in _OF_THE_FILE)
    text = f"in {part}: {problem.cause}" if len(parts) > 1 else problem.cause
    return f"{text[0].upper()}{text[1:]}."


def warning(problem: Problem, model: Model) -> str:
    """A model's warning, in which an input goes by its label and not by its keys."""
    for own in model.named_inputs.values():
        if key_path(own.path) == problem.place.item:
            is_named = problem.cause.startswith(f"'{own.label}'")
            return f"{problem.cause}." if is_named else f"{own.label}: {problem.cause}."
    return cause(problem)


def suspects(problem: Problem, changed: Sequence[Field], model: Model) -> Sequence[Field]:
    """The changed fields that the faulty part of the model reads, or else all of them."""

    def is_read(field: Field) -> bool:
        items = (model.origins.place(path).item or "" for path in (field.path, *field.places))
        return any(item.startswith(problem.place.item or "") for item in items)

    return list(filter(is_read, changed)) or changed


def blaming(problem: Problem, fields: Sequence[Field]) -> str:
    """The cause, and the boxes in which to mend it."""
    labels = series(f"'{field.label}'" for field in fields)
    return f"{cause(problem)} Check what you entered for {labels}."
