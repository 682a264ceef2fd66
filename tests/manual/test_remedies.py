"""Every flag and key that a message offers exists."""

import ast
import re

import typer
from support import ROOT

from microsim.cli import app

NOT_KEYS = {"checkpoints", "load", "rescale", "values", "with_parameters", "yield"}
NOT_KEYS |= {"plot_target"}
NOT_KEYS |= {"cumulative", "inverse", "save", "t", "to_model", "choose", "list_inputs"}
"""A folder's name, and words of Python."""
RUN_PIP = {"reproduce.py", "requirements.py"}
"""The files whose flags are pip's."""


def texts():
    """Each string in the source that is not a docstring, with its file."""
    for path in (ROOT / "microsim").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            if is_text and node not in docstrings:
                yield path.name, node.value


def offered(pattern):
    return {(name, file) for file, text in texts() for name in re.findall(pattern, text)}


def flags(command):
    yield from (flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
    for inner in getattr(command, "commands", {}).values():
        yield from flags(inner)


def test_every_flag_exists():
    known = {"--help", *flags(typer.main.get_command(app))}
    found = offered(r"(?<![\w-])(--[a-z]+(?:-[a-z]+)*)(?![\w-])")
    assert len(found) > 100
    assert {pair for pair in found if pair[0] not in known and pair[1] not in RUN_PIP} == set()


def test_every_key_exists():
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs/reference").glob("*keys.md"))
    known = {word for quoted in re.findall("`(.*?)`", pages) for word in re.findall(r"\w+", quoted)}
    found = offered(r"`([a-z_]+)[`:]")
    assert len(found) > 100
    assert {pair for pair in found if pair[0] not in known | NOT_KEYS} == set()
