"""The page of commands, from their help."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import typer

import microsim
from microsim.cli import app
from microsim.cli.shared.app import TASKS
from reference_pages.markdown import document, item, link, listed, prose

_SHARED = "Options that many commands share"
_MANY = 4
_FUNCTIONS = {"examples": "copy_examples", "registry": "run_study", "report": "write_report"}
"""Those that are not named after their command."""


@dataclass(frozen=True)
class Option:
    """An argument or option of a command."""

    flag: str
    """Such as --time-unit, or an argument's name."""
    written: str
    help: str
    panel: str | None
    is_argument: bool

    @property
    def keyword(self) -> str:
        return self.flag.removeprefix("--").replace("-", "_")


@dataclass(frozen=True)
class Command:
    name: str
    task: str
    help: str
    options: tuple[Option, ...]

    @property
    def function(self) -> Callable[..., Any] | None:
        """What does its work in Python."""
        name = _FUNCTIONS.get(self.name, self.name.replace(" ", "_"))
        # Once imported, a subpackage such as `explore` is an attribute too.
        return getattr(microsim, name) if name in microsim.__all__ else None


def commands() -> list[Command]:
    """In the order of `microsim --help`."""
    return list(_below(typer.main.get_command(app), "", None))


def _below(group: Any, prefix: str, task: str | None) -> Iterator[Command]:
    context = typer.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        own_task = task or command.rich_help_panel or "Other commands"
        if hasattr(command, "commands"):
            yield from _below(command, f"{name} ", own_task)
        else:
            options = tuple(map(_option, command.params))
            yield Command(prefix + name, own_task, command.help, options)


def _option(stated: Any) -> Option:
    text, is_argument = stated.help or "", stated.param_type_name == "argument"
    if is_argument:
        return Option(stated.name, stated.metavar or stated.name.upper(), text, None, True)
    written = f"{' / '.join([*stated.opts, *stated.secondary_opts])} {stated.metavar}".strip()
    if stated.required:
        text += " Required."
    elif stated.secondary_opts and stated.default is not None:
        text += f" Default: {(stated.opts if stated.default else stated.secondary_opts)[0]}."
    elif stated.default is not None and not stated.is_flag and stated.show_default is not False:
        text += f" Default: {stated.default}."
    panel = stated.rich_help_panel if isinstance(stated.rich_help_panel, str) else None
    return Option(stated.opts[0], written, text, panel, False)


def page() -> str:
    found = commands()
    uses = Counter(option for command in found for option in command.options)
    shared: dict[str, Option] = {}
    for option, count in uses.most_common():
        if count >= _MANY and not option.is_argument:
            shared.setdefault(option.flag, option)
    parts = [prose(typer.main.get_command(app).help or ""), _contents(found)]
    for task in dict.fromkeys([*TASKS, *(command.task for command in found)]):
        parts.append(f"## {task}")
        for command in (command for command in found if command.task == task):
            parts += _section(command, shared)
    parts += [f"## {_SHARED}", listed(_entry(shared[flag]) for flag in sorted(shared))]
    return document("Commands", "the commands' `--help`", parts)


def _contents(found: list[Command]) -> str:
    rows = (
        f"| {link(f'`{command.name}`', command.name)} | {prose(command.help).splitlines()[0]} |"
        for command in found
    )
    return listed(["| Command | What it does |", "|---|---|", *rows])


def _section(command: Command, shared: dict[str, Option]) -> Iterator[str]:
    arguments = [option.written for option in command.options if option.is_argument]
    yield f"### {command.name}"
    yield f"```text\nmicrosim {' '.join([command.name, *arguments])} [OPTIONS]\n```"
    yield prose(command.help)
    own = [option for option in command.options if option != shared.get(option.flag)]
    for panel in dict.fromkeys([None, *(option.panel for option in own)]):
        yield f"{panel}:" if panel else ""
        yield listed(_entry(option) for option in own if option.panel == panel)
    if others := [f"`{option.flag}`" for option in command.options if option not in own]:
        yield f"It takes the {link('shared options', _SHARED)} {', '.join(others)}."
    if function := command.function:
        yield f"In Python: {link(f'`{function.__name__}`', function.__name__, 'python.md')}."


def _entry(option: Option) -> str:
    return item(f"`{option.written}`", option.help)
