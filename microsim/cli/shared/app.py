"""The command tree. Each module of `cli` adds its command to it."""

import inspect
from pathlib import Path
from typing import Annotated, Any, get_args

import typer
from typer.core import TyperGroup

from microsim.docstrings import unwrapped
from microsim.version import __version__

TASKS = {
    "Write a model": ("examples", "schema", "check", "trace"),
    "Estimate its inputs from data": ("fit", "reconstruct", "rates", "registry"),
    "Run it": ("run", "explore", "compare"),
    "Test it": ("verify", "validate", "calibrate", "observe"),
    "Analyse uncertainty, and report": ("psa", "voi", "sensitivity", "report"),
    "Hand it over": ("export", "bundle"),
}
"""The commands, in the order of a user's path. One that is not here is listed under Commands."""
_TASK_OF = {command: task for task, commands in TASKS.items() for command in commands}
_VALUES = {int: "N", float: "NUMBER", Path: "FILE"}
"""What help calls the value of an option that has no `metavar`."""


class _Commands(TyperGroup):
    """Lists its commands by task, and words their help for a reader who is no programmer."""

    def list_commands(self, ctx: Any) -> list[str]:
        rank = {name: place for place, name in enumerate(_TASK_OF)}
        return sorted(self.commands, key=lambda name: rank.get(name, len(rank)))

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        command: Any = super().get_command(ctx, cmd_name)
        if command is not None:
            command.rich_help_panel = _TASK_OF.get(cmd_name)
            _reword(command, ctx)
        return command

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _reword(self, ctx)
        super().format_help(ctx, formatter)


def _reword(command: Any, ctx: Any) -> None:
    """Let help wrap to the terminal's width, and show no Python type beside an option."""
    command.help = unwrapped(inspect.cleandoc(command.help or ""))
    for option in command.get_params(ctx):
        if option.param_type_name != "option" or option.metavar is not None:
            continue
        if option.is_flag:
            option.metavar = ""
        else:
            own = inspect.signature(command.callback, eval_str=True).parameters[option.name]
            option.metavar = _value_name(own.annotation)


def _value_name(annotation: Any) -> str:
    inner = get_args(annotation)
    return _value_name(inner[0]) if inner else _VALUES.get(annotation, "TEXT")


app = typer.Typer(
    cls=_Commands, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)
fit = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    help="Fit survival curves, a multi-state model, a partitioned survival model or panel data.",
)
app.add_typer(fit, name="fit")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"microsim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Cost-effectiveness analysis by patient-level simulation (microsimulation).

    Describe a disease, its treatments and their costs in a scenario file. microsim simulates the
    patients under each strategy, and reports life-years, quality-adjusted life-years (QALYs), costs
    and incremental cost-effectiveness ratios (ICERs).

    To start, run `microsim examples`. `microsim COMMAND --help` describes a command, and `python -m
    microsim` is the same as `microsim`.

    The exit status is 0 when done, 1 if a check of the results failed, and 130 if interrupted. It
    is 2 after bad input, a full disk or a failed worker, and the message then names the place, the
    cause and the remedy.
    """
