"""The options of the commands that take a scenario. `runs/options.py` says which go together."""

import inspect
import sys
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from microsim.cli.shared.app import app
from microsim.cli.shared.options import Jobs, ScenarioFile, claim, pairs
from microsim.cli.shared.terminal import warn
from microsim.errors import Place

_KEYWORD = inspect.Parameter.KEYWORD_ONLY


def _option(kind: Any, text: str, metavar: str | None = None) -> Any:
    return Annotated[kind | None, Option(help=text, metavar=metavar)]


_OPTIONS = {
    "patients": _option(
        int, "The number of patients in each replication of each strategy. Default: the scenario's."
    ),
    "replications": _option(
        int, "How many times to repeat the simulation with new patients. Default: the scenario's."
    ),
    "seed": _option(int, "The seed of the random numbers. Default: the scenario's."),
    "sampling": _option(
        str,
        "random, or sobol to spread the random numbers evenly for less Monte Carlo error. "
        "Default: the scenario's.",
        "METHOD",
    ),
    "jobs": Jobs,
    "engine": _option(
        str,
        "simpy runs each patient as a SimPy process. vector gives the same patients faster, and "
        "compiled usually faster still, once it has compiled. cohort solves the model in cycles, "
        "with no random numbers. Default: auto, which keeps to simpy for a few seconds' work and "
        "otherwise takes the quickest.",
        "NAME",
    ),
    "set": _option(
        list[str],
        "Give another value to a parameter, or to any input that `sensitivity --list` names. A "
        "strategy's own `set` still overrides a parameter. Repeatable.",
        "NAME=VALUE",
    ),
    "inputs": _option(
        list[str], "Use one of the scenario's input sets, before any --set. Repeatable.", "SET"
    ),
    "strategies": _option(
        list[str], "Run only this strategy, and any others so named. Repeatable.", "NAME"
    ),
    "threshold": _option(
        float,
        "The cost-effectiveness threshold: the willingness to pay for a QALY, or for a unit of the "
        "scenario's effect. Default: the scenario's.",
        "AMOUNT",
    ),
    "cycle_length": _option(
        str,
        'Run the hazards in cycles of this length: 0.25 of the time unit, say, or "30 days".',
        "TIME",
    ),
    "precision": _option(
        float,
        "Keep simulating until the Monte Carlo standard error of every incremental net benefit "
        "is below this amount of money. It needs a threshold.",
        "AMOUNT",
    ),
    "scheduler": _option(str, "Run on the Dask cluster whose scheduler is here.", "ADDRESS"),
    "resume": Annotated[
        bool, Option("--resume", help="Continue an interrupted run from its checkpoint in --out.")
    ],
}


def scenario_command(kind: Any, own_cycles: bool = False) -> Callable[[Callable[..., None]], None]:
    """Add `function(model, options, ..., out)` as a command with SCENARIO and `kind`'s options.

    The model comes loaded and changed, with its warnings printed and `out` claimed. `options`
    holds the rest, ready for the Python function. Its other parameters are its own options. With
    `own_cycles`, any `cycle_length` stays among the options, for the function to apply.
    """
    shared = [name for name in _OPTIONS if name in kind.__optional_keys__]

    def add(function: Callable[..., None]) -> None:
        def command(scenario: ScenarioFile, **given: Any) -> None:
            from microsim.model.loading import as_model
            from microsim.runs.plan import unlike_workbooks
            from microsim.units import parse_duration

            options = {name: given.pop(name) for name in shared}
            changes = {name: options.pop(name) for name in ("inputs", "threshold", "sampling")}
            changes |= {"set": settings(options.pop("set")), "patients": options.get("patients")}
            changes["strategies"] = options.pop("strategies", None) or None
            model = as_model(scenario, changes)
            if (length := options.pop("cycle_length")) is not None:
                unit, place = model.scenario.time_unit, Place(item="--cycle-length")
                length = parse_duration(length, unit, place)
                if own_cycles:
                    options["cycle_length"] = length
                else:
                    model = model.with_cycle_length(length)
            if doubts := unlike_workbooks(model, options.get("engine")):
                model = model.with_warnings(doubts)
            warn(model.warnings)
            if given["out"]:
                claim(given["out"])
            implied = {"progress": sys.stderr.isatty(), "checkpoints": given["out"]}
            options |= {k: v for k, v in implied.items() if k in kind.__optional_keys__}
            function(model, options, **given)

        scenario = inspect.Parameter("scenario", _KEYWORD, annotation=ScenarioFile)
        own = [*inspect.signature(function).parameters.values()][2:]
        _spell_out(command, [scenario, *own], shared)
        app.command(function.__name__, help=function.__doc__)(command)

    return add


def with_options(kind: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give `kind`'s options to the `**options` of a command that loads its own scenarios."""

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        own = [*inspect.signature(function).parameters.values()][:-1]
        _spell_out(function, own, [n for n in _OPTIONS if n in kind.__optional_keys__])
        return function

    return decorate


def _spell_out(
    command: Callable[..., None], own: list[inspect.Parameter], shared: list[str]
) -> None:
    """Typer reads a command's arguments and options from its signature."""
    parameters = [
        *(parameter.replace(kind=_KEYWORD) for parameter in own),
        *(inspect.Parameter(n, _KEYWORD, default=None, annotation=_OPTIONS[n]) for n in shared),
    ]
    vars(command)["__signature__"] = inspect.Signature(parameters)


def settings(given: list[str] | None) -> dict[str, float | str]:
    values: dict[str, float | str] = {}
    for name, value in pairs("--set", given, of_inputs=True).items():
        try:
            values[name] = float(value)
        except ValueError:
            values[name] = value
    return values
