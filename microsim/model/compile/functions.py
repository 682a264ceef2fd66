"""A user's Python function as an expression. The names of its arguments say what it reads."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from microsim.errors import suggest
from microsim.model.compile.names import ScenarioNames
from microsim.model.compile.syntax import ExpressionError
from microsim.model.ir.call import Call, UserFunction, as_labels
from microsim.model.ir.expressions import Expression
from microsim.scenario.schema.objects import Function

_TRIED_AT = (1.0, 0.0, 60.0, 0.5)
"""The values with which a function is tried in turn, for the numbers that differ by patient."""
_REPEATS = 12


def bind_function(stated: Function, names: ScenarioNames) -> Expression:
    """The function applied to what it names. Raises `ExpressionError` if it cannot be used.

    An argument with a default keeps it, unless the scenario has that name.
    """
    operands: dict[str, Expression] = {}
    function = stated.value
    fixed = function.keywords if isinstance(function, partial) else {}
    parameters = [p for p in _parameters(function) if p.name not in fixed]
    for parameter in parameters:
        if parameter.default is parameter.empty or names.knows(parameter.name):
            operands[parameter.name] = names.value(parameter.name)
    by_position = [p.name for p in parameters if p.kind is not p.KEYWORD_ONLY]
    if [*operands] != by_position[: len(operands)]:
        function = partial(_by_name, function, tuple(operands))
    texts = names.binder.tables.texts
    labels = tuple(as_labels(texts) if operand.is_text else None for operand in operands.values())
    applied = UserFunction(function, tuple(operands), labels)
    examples = [_examples(names, *pair) for pair in operands.items()]
    _refuse_impossible_texts(stated.value, applied, examples, names)
    if _gives_text(applied, examples):
        scenario, name = names.binder.scenario, str(names.path[-1])
        spec = scenario.parameters.get(name) or scenario.trackers.get(name)
        allowed = getattr(spec, "choices", None) or texts
        applied = replace(applied, codes={text: texts.index(text) for text in allowed})
    return Call(tuple(operands.values()), applied)


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """Its named arguments."""
    with suppress(TypeError, ValueError):  # One that is built in may have no signature.
        parameters = inspect.signature(function).parameters.values()
        named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        if named or not parameters:
            return named
    cause = "this function does not name its arguments, so nothing says what it reads"
    raise ExpressionError(cause, "Wrap it, as in `lambda age: function(age)`.")


def _by_name(function: Callable[..., Any], names: tuple[str, ...], *values: Any) -> Any:
    return function(**dict(zip(names, values, strict=True)))


def _examples(names: ScenarioNames, name: str, operand: Expression) -> list[float]:
    """A value of one argument for each trial."""
    if operand.known is not None:
        return [float(np.ravel(operand.known)[0])] * len(_TRIED_AT)
    if not operand.is_text:
        return list(_TRIED_AT)
    texts = names.binder.tables.texts
    own = category[1] if (category := names.category(name)) else texts
    return [texts.index(own[-trial % len(own)]) for trial in range(len(_TRIED_AT))]


@np.errstate(all="ignore")
def _refuse_impossible_texts(
    function: Any, applied: UserFunction, examples: list[list[float]], names: ScenarioNames
) -> None:
    """Raise `ExpressionError` if, at any trial, an argument is compared with a text in the
    function's own code that it can never equal. Python would just find that false."""
    compared: list[tuple[str, object]] = []

    def watched(name: str, value: float | str) -> Any:
        kind: Any = type(value)

        def equals(self: Any, other: object) -> Any:
            compared.append((name, other))
            return value == other

        methods = {"__eq__": equals, "__ne__": lambda *pair: not equals(*pair)}
        return type(kind.__name__, (kind,), methods | {"__hash__": kind.__hash__})(value)

    for trial in zip(*examples, strict=True):
        with suppress(Exception):  # No patient need have these values.
            applied.function(*map(watched, applied.names, applied.as_given(*trial)))
    written = set(_texts_in(getattr(getattr(function, "func", function), "__code__", ())))
    for name, other in compared:
        if type(other) is not str or other not in written:
            continue
        if applied.labels[applied.names.index(name)] is None:
            cause = f"'{name}' is a number, and the function compares it with the text '{other}'"
            remedy = "Compare it with a number. A column of yes and no is read as 1 and 0."
            raise ExpressionError(cause, remedy)
        if (category := names.category(name)) and other not in category[1]:
            raise ExpressionError(f"'{name}' is never '{other}'", suggest(other, category[1]))


def _texts_in(constant: object) -> Iterator[str]:
    """The texts that are written in some compiled code, or in one of its constants."""
    if isinstance(constant, str):
        yield constant
    elif isinstance(parts := getattr(constant, "co_consts", constant), tuple):
        for part in parts:
            yield from _texts_in(part)


@np.errstate(all="ignore")
def _gives_text(applied: UserFunction, examples: list[list[float]]) -> bool:
    """Whether it gives text at any trial. Raises `ExpressionError` if it gives two answers."""
    results = []
    for trial in range(len(_TRIED_AT)):
        with suppress(Exception):  # No patient need have these values.
            given = applied.as_given(*(values[trial] for values in examples))
            results.append([applied.function(*given) for _ in range(_REPEATS)])
    for first, *others in results:
        if (
            isinstance(first, float | int | str | np.generic)
            and len(set(map(repr, [first, *others]))) > 1
        ):
            cause = "the function gives different results for the same arguments"
            remedy = (
                "For chance, draw an attribute or `set` a tracker, as with `uniform(0, 1)`, and "
                "take that as an argument."
            )
            raise ExpressionError(cause, remedy)
    return any(isinstance(repeats[0], str) for repeats in results)
