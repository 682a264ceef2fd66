"""Check that what a scenario declares is usable, and that what it refers to is declared."""

from __future__ import annotations

import unicodedata
from collections import Counter

from microsim.errors import suggest
from microsim.model.checks.catalogue import CHECKS
from microsim.model.compile.binder import Binder
from microsim.model.compile.names import RESERVED
from microsim.model.compile.syntax import CORE_FUNCTIONS, GRAMMAR_WORDS
from microsim.model.ir.arm import DEAD_ELSEWHERE


def check_names(binder: Binder) -> None:
    """Note each name that cannot be used, or that refers to nothing, in the binder."""
    scenario = binder.scenario
    sections: dict[str, str] = {}
    for section in ("parameters", "population", "trackers", "processes"):
        for name in getattr(scenario, section):
            path = (section, name)
            usable = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
            if name in sections:
                binder.problem(path, f"'{name}' is also in {sections[name]}", "Rename one of them.")
            elif name in (*RESERVED, *GRAMMAR_WORDS):
                binder.problem(
                    path, f"'{name}' has a meaning of its own in expressions", "Rename it."
                )
            elif section != "processes" and not usable:
                remedy = "Use letters, digits and _, and do not start with a digit."
                binder.problem(path, f"'{name}' cannot be written in an expression", remedy)
            sections[name] = section
    for name, rows in binder.tables.rows.items():
        if name in rows.values and (name in CORE_FUNCTIONS or not name.isidentifier()):
            remedy = "Use letters, digits and _, and no name that a function has already."
            binder.problem(("tables", name), f"'{name}' cannot be a table's function", remedy)
    for name, process in scenario.processes.items():
        if DEAD_ELSEWHERE in process.states:
            path = ("processes", name)
            binder.problem(path, f"the state name '{DEAD_ELSEWHERE}' is reserved", "Rename it.")
    for name, strategy in scenario.strategies.items():
        for key, what, known in (
            ("set", "parameter", list(scenario.parameters)),
            ("start", "process", list(scenario.processes)),
            ("resources", "resource", list(scenario.resources)),
        ):
            for unknown in (n for n in getattr(strategy, key) if n not in known):
                cause = f"unknown {what} '{unknown}'"
                binder.problem(("strategies", name, key, unknown), cause, suggest(unknown, known))
    for place, reasons in scenario.acknowledge.items():
        for code in (code for code in reasons if isinstance(reasons, dict) and code not in CHECKS):
            cause = f"no warning has the code '{code}'"
            binder.problem(("acknowledge", place, code), cause, suggest(code, CHECKS))
    shown = Counter(spec.label or name for name, spec in scenario.strategies.items())
    for label in (label for label in shown if shown[label] > 1):
        cause = f"{shown[label]} strategies would be shown as '{label}'"
        binder.problem(("strategies",), cause, "Give each a label of its own.")
    for label, inputs in scenario.input_sets.items():
        for name in (n for n in inputs if n not in scenario.parameters):
            cause = f"unknown parameter '{name}'"
            binder.problem(("input_sets", label, name), cause, suggest(name, scenario.parameters))
    planned = scenario.sensitivity
    for name in (n for n in (*planned.grid, *planned.switch) if n not in scenario.parameters):
        binder.problem(
            ("sensitivity",), f"unknown parameter '{name}'", suggest(name, scenario.parameters)
        )
    if planned.swap is not None and planned.swap not in scenario.input_sets:
        cause = f"unknown input set '{planned.swap}'"
        binder.problem(("sensitivity", "swap"), cause, suggest(planned.swap, scenario.input_sets))
    for index, name in enumerate(compared := scenario.compare or []):
        if name not in scenario.strategies:
            cause = f"unknown strategy '{name}'"
            binder.problem(("compare", index), cause, suggest(name, scenario.strategies))
        elif name in compared[:index]:
            binder.problem(("compare", index), f"'{name}' is listed twice", "List it once.")
