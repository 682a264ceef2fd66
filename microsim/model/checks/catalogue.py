"""The list of warnings, the three ways to add one, and how a scenario acknowledges them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import ParamSpec, TypeAlias

from microsim.errors import Place, Problem
from microsim.model.checks.sites import Site, sites
from microsim.model.typed import TypedModel
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

Found: TypeAlias = Iterator[tuple[KeyPath | Place, str, str]]
"""What a check of the model gives: the place, the cause and the remedy of each warning."""
Noticed: TypeAlias = Iterator[tuple[str, str]]
"""The cause and the remedy of each warning, from a check whose caller knows the place."""
Facts = ParamSpec("Facts")

CHECKS: dict[str, str] = {}
"""What each warning means, by its code."""
COVERED_BY_PLACE = frozenset(
    """
    age-in-other-unit bare-clock censoring-as-event changed-time-unit codes-as-censoring
    column-in-other-unit competing-fits cost-for-other-period doubtful-life-table doubtful-range
    effect-looks-like-loss excess-hazard-alone few-draws file-reading first-cycle-cost
    first-step-cost fit-on-other-clock fitted-to-cohort fleeting-state floor-under-steps
    hidden-division hidden-parameter immediate-read-once immediates-in-turn late-destination
    late-step leaf-leads-elsewhere misspelt-category missing-utility multiplied-negative-utility
    negative-cost no-competing-event no-death older-than-horizon partitioned-lump-sum pooled-arms
    read-after-death restarted-clock retried-share rows-never-at-risk rows-unlike-patients
    self-transition short-follow-up short-life-table short-stay size-that-changes stale-threshold
    starting-age subgroup-before-tree subgroup-not-in-file times-beyond-horizon unreachable-state
    unread-parameter unused-priority unused-resource utility-above-one value-outside-its-draws
    """.split()  # noqa: SIM905
)
"""The warnings that a reason with no code covers. Never add to it: that reason's author cannot
have meant a warning that did not yet exist."""
_OF_MODEL: dict[str, Callable[[TypedModel], Found]] = {}
_OF_STATE: dict[str, Callable[[Site], Found]] = {}


def of_model(code: str) -> Callable[[Callable[[TypedModel], Found]], None]:
    """Add a check that is given the whole typed model."""
    return lambda check: _OF_MODEL.update({_listed(code, check): check})


def of_state(code: str) -> Callable[[Callable[[Site], Found]], None]:
    """Add a check that is given each state of each strategy in turn."""
    return lambda check: _OF_STATE.update({_listed(code, check): check})


def noticed(code: str) -> Callable[[Callable[Facts, Noticed]], Callable[Facts, list[Problem]]]:
    """Add a check of facts that the model does not keep, such as a file's columns.

    Whoever has those facts calls it, and gives its warnings their place.
    """

    def add(check: Callable[Facts, Noticed]) -> Callable[Facts, list[Problem]]:
        _listed(code, check)
        return lambda *facts, **more: [Problem(Place(), *f, code) for f in check(*facts, **more)]

    return add


def placed(warnings: Iterable[Problem], place: Place) -> list[Problem]:
    """The warnings of a `noticed` check, at this place."""
    return [replace(warning, place=place) for warning in warnings]


def find_warnings(model: TypedModel) -> Iterator[Problem]:
    """The warnings of every check of the model and its states, at the parameters' present
    values."""
    found = chain(
        ((code, check(model)) for code, check in _OF_MODEL.items()),
        ((code, check(site)) for site in sites(model) for code, check in _OF_STATE.items()),
    )
    for code, warnings in found:
        for at, cause, remedy in warnings:
            yield Problem(
                at if isinstance(at, Place) else model.origins.place(at), cause, remedy, code
            )


def acknowledged_as(warning: Problem) -> str:
    """The key of `acknowledge` for this warning: its place, or else the name of its file."""
    return warning.place.item or Path(warning.place.file or "").name


def reason_for(scenario: schema.Scenario, warning: Problem) -> str | None:
    """The reason with which the scenario acknowledges this warning, if it does."""
    reasons = scenario.acknowledge.get(acknowledged_as(warning))
    if isinstance(reasons, dict):
        return reasons.get(warning.code or "")
    return reasons if warning.code in COVERED_BY_PLACE else None


def _listed(code: str, check: Callable[..., object]) -> str:
    assert code not in CHECKS, code
    CHECKS[code] = " ".join((check.__doc__ or "").partition("\n\n")[0].split())
    return code
