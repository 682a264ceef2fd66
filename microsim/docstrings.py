"""The docstrings that follow a class's fields, which Python itself throws away.

They are read from the source when `help()`, the JSON Schema or the reference asks, and never on
import.
"""

import ast
import inspect
import re
import sys
import textwrap
from abc import ABCMeta
from collections.abc import Mapping
from functools import cache
from itertools import pairwise
from typing import Any, cast

INTERNAL = "Internal"
"""Begins the docstring of an attribute that users should not rely on. Help leaves it out."""


def own_doc(kind: type) -> str:
    """The docstring written in the class itself."""
    return inspect.cleandoc(vars(kind).get("__doc__") or "")


def field_docs(kind: type) -> dict[str, str]:
    """The docstring after each field of a class and of its bases, the bases' fields first."""
    docs: dict[str, str] = {}
    for base in reversed(kind.__mro__):
        if base.__module__.partition(".")[0] == "microsim":
            docs |= _in_module(base.__module__).get(base.__name__, {})
    return docs


def section(title: str, entries: Mapping[str, str]) -> str:
    """Names and their descriptions, laid out as in a docstring's `Args:`."""
    lines = (f"{name}:\n{textwrap.indent(text, '    ')}" for name, text in entries.items())
    return f"{title}:\n" + textwrap.indent("\n".join(lines), "    ") if entries else ""


def unwrapped(text: str) -> str:
    """Markdown with each paragraph and list item on one line. Code and tables stay as they are."""
    pieces = re.split(r"(```.*?```)", text, flags=re.DOTALL)
    pieces[::2] = [re.sub(r"(?<=[^\n|])\n *(?![\s|]|- |$)", " ", piece) for piece in pieces[::2]]
    return "".join(pieces)


@cache
def _in_module(module: str) -> dict[str, dict[str, str]]:
    try:
        source = inspect.getsource(sys.modules[module])
    except OSError:  # Installed without its source.
        return {}
    return {
        node.name: {
            ast.unparse(field.target): inspect.cleandoc(after.value.value)
            for field, after in pairwise(node.body)
            if isinstance(field, ast.AnnAssign)
            and "ClassVar" not in ast.unparse(field.annotation)
            and isinstance(after, ast.Expr)
            and isinstance(after.value, ast.Constant)
            and isinstance(after.value.value, str)
        }
        for node in ast.parse(source).body
        if isinstance(node, ast.ClassDef)
    }


def _with_fields(kind: type) -> str:
    # While a class is being made, `dataclass` asks whether it has a docstring.
    if getattr(sys.modules.get(kind.__module__), kind.__name__, None) is not kind:
        return own_doc(kind)
    return cast(Documented, kind)._help()


DOC_WITH_FIELDS: Any = property(_with_fields, vars(type)["__doc__"].__set__)
"""As a metaclass's `__doc__`, it makes each class's docstring from the metaclass's `_help`."""


class Documented(ABCMeta):
    # The metaclass of a class whose `help()` lists its fields.
    __doc__ = DOC_WITH_FIELDS

    def _help(cls) -> str:
        public = {
            name: text
            for name, text in field_docs(cls).items()
            if not name.startswith("_") and not text.startswith(INTERNAL)
        }
        return f"{own_doc(cls)}\n\n{section('Attributes', public)}".strip()
