"""Warnings about a user's own Python code."""

from __future__ import annotations

import inspect
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from microsim.errors import Place
from microsim.model.checks.catalogue import Found, of_model
from microsim.model.typed import TypedModel

_GENERATORS = np.random.Generator, np.random.RandomState, random.Random
_DRAWING = {"default_rng", "RandomState", "Random", "rvs"}


@of_model("own-generator")
def own_generator(model: TypedModel) -> Found:
    """A Python process names a random generator, and not the patient's own random numbers.

    A run also refuses a process whose patients do not repeat. That cannot catch a generator that is
    seeded afresh for each patient, or one that is seldom used.
    """
    for name, (function, _) in model.variant.user_processes.items():
        if _names_a_generator(function):
            cause = (
                "this seems to draw random numbers of its own, which patients or workers may repeat"
            )
            remedy = "Take them from `patient.uniform` or `patient.sample`."
            yield Place(item=f"process {name}"), cause, remedy


def _names_a_generator(function: Callable[..., Any]) -> bool:
    if not inspect.isfunction(function):
        return False
    names = set(function.__code__.co_names)
    values = [function.__globals__.get(name) for name in names]
    values += [*inspect.getclosurevars(function).nonlocals.values(), *(function.__defaults__ or ())]
    return bool(names & _DRAWING) or any(
        isinstance(value, _GENERATORS)
        or isinstance(getattr(value, "__self__", None), _GENERATORS)
        or value is random
        or value is np.random
        or (value is np and "random" in names)
        for value in values
    )
