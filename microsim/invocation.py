"""How microsim was called, and the arguments that commands and functions share."""

from collections.abc import Sequence
from contextvars import ContextVar

command_line: ContextVar[list[str] | None] = ContextVar("command_line", default=None)
"""The arguments of the `microsim` command that is running, for its manifest. None in Python."""


def listed(*given: str | Sequence[str]) -> list[str]:
    """The names in each argument: a text with commas between them, or a list.

    A name in a list is kept whole, so that Python can name a column such as "age, years".
    """
    parts = (each.split(",") if isinstance(each, str) else each for each in given)
    return [name.strip() for names in parts for name in names if name.strip()]
