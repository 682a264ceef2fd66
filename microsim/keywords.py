"""How a command's options become its function's keywords.

An option is the keyword of the same name, with `_` for `-`. The tables here hold every exception,
and the reference is written from them.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from microsim.errors import nearest

Function = TypeVar("Function", bound=Callable[..., Any])

ALIASES = {
    "scenario": "model",
    "family": "families",
    "event": "events",
    "parameter": "parameters",
    "target": "targets",
    "code": "codes",
    "from": "from_state",
    "to": "to_state",
    "range": "sheet",
}
"""Options whose keyword has another name. A function that has that keyword takes both."""

_SAVING = {
    "out": "call `.save(out)` on the result",
    "report": "call `.save(out, report=False)` on the result",
    "xlsx": "call `.save(out, xlsx=True)` on the result",
    "docx": "call `.save(out, docx=True)` on the result",
    "template": "call `.save(out, template=FILE)` on the result",
}
_NO_RESULT = ("check", "write_report")
_EVENTS = {"events": "call `.save(out, events=True)` on the result"}
_OF_ANALYSES = (
    *("scenario", "draws", "patients", "replications", "seed", "sampling", "engine", "set"),
    *("inputs", "threshold", "cycle_length", "strategies"),
)
_INSTEAD = {
    "check": {"out": "use the table `inputs` of `run`'s result"},
    "run": _EVENTS,
    "sensitivity": {"list": "use the model's method `list_inputs`"},
    "validate": _EVENTS | {"strict": "call `.require()` on the result"},
    "fit_partitioned": {
        "compare": "call `.illness_death()` on the result, and give both to `compare`",
        "values": "give it to `compare`",
    },
    "run_study": dict.fromkeys(("example", "synthetic"), "call `synthetic_records(out)` first"),
    "write_report": dict.fromkeys(_OF_ANALYSES, "give it to the analyses whose results you pass"),
}
_DICTIONARIES = {
    "set": '{"price": 2000}',
    "where": '{"arm": "A"}',
    "external_where": '{"arm": "A"}',
    "reference": '{"arm": "A"}',
    "codes": '{1: "event_free", 2: "dead"}',
    "hold_out": '{"centre": "B"}, or a share such as 0.3',
    "vary": '{"price": (1000, 3000)}',
    "switch": '{"price": (1000, 3000)}',
    "grid": '{"price": [1000, 2000, 3000]}',
    "parameters": '{"onset": (0.01, 1)}',
}
"""The keywords whose options are written NAME=VALUE, each with an example."""


def keyword_for(option: str, function: Callable[..., Any]) -> str:
    """The keyword that an option's name stands for in this function."""
    own = inspect.signature(function).parameters
    return ALIASES[option] if option not in own and ALIASES.get(option) in own else option


def instead_of(option: str, function: Callable[..., Any]) -> str | None:
    """What to do in Python for an option of the command that is no keyword of the function."""
    if option in inspect.signature(function).parameters:
        return None
    saving = {} if function.__name__ in _NO_RESULT else _SAVING
    return (saving | _INSTEAD.get(function.__name__, {})).get(option)


def like_command(function: Function) -> Function:
    """Let a function take its command's option names, or else say what to write in their place."""
    signature, name = inspect.signature(function), function.__name__
    own = signature.parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in own.values())

    @wraps(function)
    def checked(*arguments: Any, **given: Any) -> Any:
        keywords: dict[str, Any] = {}
        for option, value in given.items():
            keyword = keyword_for(option, function)
            if keyword in keywords:
                raise TypeError(f"{name}() was given `{keyword}` under two names. Keep one.")
            if advice := instead_of(keyword, function):
                raise TypeError(f"{name}() has no keyword `{option}`. Instead, {advice}.")
            if keyword not in own and not takes_any:
                meant = nearest(option, [*own, *(k for k in ALIASES if ALIASES[k] in own)])
                remedy = f"Did you mean `{meant}`?" if meant else f"See help(microsim.{name})."
                raise TypeError(f"{name}() has no keyword `{option}`. {remedy}")
            keywords[keyword] = value
        for keyword, value in signature.bind(*arguments, **keywords).arguments.items():
            if keyword in _DICTIONARIES and _is_text(value):
                example = f"{keyword}={_DICTIONARIES[keyword]}"
                raise TypeError(f"{name}() takes `{keyword}` as a dictionary, such as {example}.")
        return function(*arguments, **keywords)

    return cast(Function, checked)


def _is_text(value: object) -> bool:
    """Whether it is written as on the command line: text, or a list of texts."""
    if not isinstance(value, str | list | tuple):
        return False
    return bool(value) and all(isinstance(item, str) for item in value)
