"""Every warning that a scenario can get, in files by subject.

A warning is one function with a decorator from `catalogue.py`, which gives its code. Its
docstring's first paragraph is its entry in the manual.
"""

import importlib
import pkgutil

from microsim.model.checks.catalogue import CHECKS, find_warnings, placed, reason_for

__all__ = ["CHECKS", "find_warnings", "placed", "reason_for"]

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
