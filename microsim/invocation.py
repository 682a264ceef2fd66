"""How microsim was called."""

from contextvars import ContextVar

command_line: ContextVar[list[str] | None] = ContextVar("command_line", default=None)
"""The arguments of the `microsim` command that is running, for its manifest. None in Python."""
