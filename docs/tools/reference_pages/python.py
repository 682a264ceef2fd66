"""The page of the Python API, from its docstrings."""

import dataclasses
import inspect
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import microsim
from microsim import hazards
from microsim.docstrings import INTERNAL, field_docs, own_doc
from microsim.keywords import instead_of, keyword_for
from microsim.report.result import Result
from microsim.runs.options import HEADING, MEANINGS
from microsim.scenario.schema.basics import Part
from reference_pages.commands import Command, commands
from reference_pages.markdown import document, item, link, listed, prose

_KEYWORDS = "Options as keywords"
_WIDTH = 88


def public() -> dict[str, Any]:
    return {name: getattr(microsim, name) for name in sorted(microsim.__all__, key=str.lower)}


def hazard_families() -> dict[str, Any]:
    """Those that a user can make in Python. A life table is read from a file."""
    found = {name: kind for name, kind in vars(hazards).items() if inspect.isclass(kind)}
    return {name: kind for name, kind in sorted(found.items()) if kind is not hazards.LifeTable}


def description(thing: Any) -> str:
    """Its own docstring, and not one that it inherits or that `dataclass` made up."""
    text = own_doc(thing) if inspect.isclass(thing) else inspect.cleandoc(thing.__doc__ or "")
    return "" if text.startswith(f"{getattr(thing, '__name__', '')}(") else text


def members(kind: type) -> dict[str, str]:
    """The docstring of each public field, property and method, by the way it is written."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    docs = field_docs(kind)
    found = {field.name: docs.get(field.name, "") for field in fields}
    methods: dict[str, tuple[str, str]] = {}
    for base in reversed(kind.__mro__):
        for name, member in vars(base).items() if base.__module__.startswith("microsim") else ():
            if isinstance(member, property | cached_property):
                found[name] = description(member)
            elif inspect.isfunction(member):
                inherited = methods.get(name, ("", ""))[1]
                call = f"{name}({', '.join(_parameters(member)[1:])})"
                methods[name] = call, description(member) or inherited
    return {
        name: text
        for name, text in (found | dict(methods.values())).items()
        if not name.startswith("_") and not text.startswith(INTERNAL)
    }


def page() -> str:
    names = public()
    by_function = {command.function: command for command in commands() if command.function}
    functions = [thing for thing in names.values() if inspect.isfunction(thing)]
    classes = [thing for thing in names.values() if inspect.isclass(thing)]
    results = [kind for kind in classes if issubclass(kind, Result)]
    typed = [kind for kind in classes if issubclass(kind, Part)]
    errors = [kind for kind in classes if issubclass(kind, Exception)]
    others = [kind for kind in classes if kind not in (*results, *typed, *errors)]
    parts = [prose(microsim.__doc__ or ""), *_keywords()]
    parts += ["## Functions", ", ".join(link(f"`{f.__name__}`", f.__name__) for f in functions)]
    for function in functions:
        parts += _function(function, by_function.get(function))
    for title, kinds in (("Result classes", results), ("Models and patients", others)):
        parts += [f"## {title}", *(text for kind in kinds for text in _class(kind))]
    parts += ["## Typed objects", "Each has the keys of its part of a scenario file as its fields."]
    parts += [", ".join(link(f"`{k.__name__}`", k.__name__, "scenario-keys.md") for k in typed)]
    parts += ["## Errors", listed(item(f"**`{k.__name__}`**", description(k)) for k in errors)]
    return document("Python", "the docstrings", [*parts, *_hazards()])


def _keywords() -> Iterator[str]:
    yield f"## {_KEYWORDS}"
    yield (
        "A [command's](commands.md) option is its function's keyword of the same name, with `_` "
        "for `-`. Values are Python's own: a list for a repeated option or for `A,B`, and a "
        "dictionary for `NAME=VALUE`. A function that returns a result writes no files, so "
        "`--out`, `--no-report`, `--xlsx`, `--docx`, `--template` and `run`'s `--events` are "
        "arguments of the result's `save`. "
        "Each function's entry gives its other exceptions. A keyword that a function does "
        "not take raises an error that says what to write."
    )
    yield f"### {HEADING}"
    yield "The functions that simulate a model share these keywords."
    yield listed(item(f"`{name}`", text) for name, text in MEANINGS.items())


def _function(function: Callable[..., Any], command: Command | None) -> Iterator[str]:
    own = inspect.unwrap(function)
    stated = inspect.signature(own).parameters
    options = [name for name in inspect.signature(function).parameters if name not in stated]
    yield f"### {function.__name__}"
    yield f"```text\n{_call(f'microsim.{function.__name__}', _parameters(own))}\n```"
    yield prose(description(own))
    if options:
        yield f"It takes the {link('run options', HEADING)} `{'`, `'.join(options)}`."
    annotation = inspect.signature(own).return_annotation
    returned = getattr(annotation, "__name__", annotation)
    if returned in microsim.__all__:
        yield f"Its result is a {link(f'`{returned}`', _heading(returned))}."
    if command:
        sentences = [f"Its command is {link(f'`{command.name}`', command.name, 'commands.md')}."]
        yield " ".join([*sentences, *_exceptions(command, function)])


def _exceptions(command: Command, function: Callable[..., Any]) -> Iterator[str]:
    advised: dict[str, list[str]] = {}
    for option in (option for option in command.options if not option.is_argument):
        keyword = keyword_for(option.keyword, function)
        if advice := instead_of(keyword, function):
            advised.setdefault(advice, []).append(f"`{option.flag}`")
        elif keyword != option.keyword:
            also = "" if option.keyword == "from" else f" or `{option.keyword}`"
            yield f"The option `{option.flag}` is the keyword `{keyword}`{also}."
    for advice, flags in advised.items():
        if ".save(" not in advice:
            yield f"In place of {', '.join(flags)}, {advice}."


def _heading(name: str) -> str:
    """Anchors ignore case, and `Psa` must not take that of `psa`."""
    return f"{name} (class)" if name.lower() in microsim.__all__ else name


def _class(kind: type) -> Iterator[str]:
    yield f"### {_heading(kind.__name__)}"
    yield prose(description(kind))
    shown = members(kind)
    for call, text in shown.items():
        # Most results are saved alike, and only the first need say how.
        if call.startswith("save(") and kind is not microsim.Results and _saves_as_usual(kind):
            shown[call] = f"{text.splitlines()[0]} See {link('`Results`', _heading('Results'))}."
    yield listed(item(f"**`{call}`**", text) for call, text in shown.items())


def _saves_as_usual(kind: Any) -> bool:
    return bool(kind.save.__module__ == Result.__module__)


def _hazards() -> Iterator[str]:
    families = hazard_families()
    base = families.pop("Family")
    yield "## Hazard families"
    yield "These are in `microsim.hazards`."
    yield prose(hazards.__doc__ or "")
    yield listed(
        item(f"**`{name}({', '.join(_parameters(kind))})`**", description(kind))
        for name, kind in families.items()
    )
    yield from _class(base)


def _parameters(function: Callable[..., Any]) -> list[str]:
    """As they are written, with defaults and without types."""
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    text = str(inspect.Signature(bare))[1:-1].replace("'", '"')
    return re.split(r", (?=[\w*]+(?:=|,|$))", text) if text else []


def _call(name: str, parameters: list[str]) -> str:
    lines = [f"{name}("]
    for place, parameter in enumerate(parameters):
        if len(lines[-1]) + len(parameter) > _WIDTH:
            lines[-1:] = [lines[-1].rstrip(), "    "]
        lines[-1] += parameter + ", " * (place < len(parameters) - 1)
    return "\n".join(lines) + ")"
