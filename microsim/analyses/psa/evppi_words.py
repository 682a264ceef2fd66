"""The EVPPI as a table, and what must be said beside it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import pandas as pd

from microsim.analyses.base_case.group_words import Captioned
from microsim.analyses.psa.tables import PsaTables
from microsim.analyses.research.regression import draws_needed
from microsim.model.labels import parameter_label
from microsim.report.numbers import money, number
from microsim.report.prose import series

Estimate = tuple[float, float]
"""A value and its standard error."""

_SMALLEST = 0.005
"""A smaller amount of money would be shown as 0.00, and so is called about 0."""
_NOTHING, _MOST_OF_NOTHING = "about 0", 3
"""If more rows than this number are worth about 0, they are shown as one row."""


def with_members(psa: PsaTables, labels: Sequence[str]) -> list[str]:
    """Return the labels of these groups, and of every parameter or group within one of them."""
    wholes = [set(psa.groups[label]) for label in labels]
    return [label for label, names in psa.groups.items() if any(set(names) <= w for w in wholes)]


def table(psa: PsaTables, labels: Sequence[str]) -> tuple[Captioned, list[str]]:
    """Return the table of the EVPI and these groups' EVPPIs, and the sentences that go with it.

    The values are at the scenario's threshold or, if it has none, where the EVPI is highest.
    """
    model, evpi = psa.model, psa._quoted_evpi
    threshold = evpi["value"].idxmax() if model.threshold is None else model.threshold
    rows = psa.evppi[psa.evppi["threshold"] == threshold].set_index("parameter").loc[list(labels)]
    rows = rows.sort_values("evppi_adjusted", ascending=False, kind="stable")
    whole = (evpi["value"][threshold], evpi["error"][threshold])
    parts = {row.Index: (row.evppi_adjusted, row.evppi_cautious_se) for row in rows.itertuples()}
    noisy = bool(evpi["inflated"][threshold])
    everything = f"All (the EVPI{', inflated by simulation noise' * noisy})"
    shown = [(parameter_label(model, label), cell(*part)) for label, part in parts.items()]
    worth = [row for row in shown if row[1] != _NOTHING]
    if (count := len(shown) - len(worth)) > _MOST_OF_NOTHING:
        rest = f"Each of the {'other ' * bool(worth)}{count:,} parameters or groups"
        shown = [*worth, (rest, _NOTHING)]
    shown.insert(0, (everything, cell(*whole)))
    cells = pd.DataFrame(shown, columns=["Parameters known", "Value per patient"])
    caption = (
        "The expected value of partial perfect information (EVPPI) at a threshold of "
        f"{money(threshold, model.scenario.currency)} {model.effect.each}"
        + ", where the EVPI is highest"
        * (model.threshold is None)
    )
    reading = (
        "Brackets hold standard errors. Allow two of them on either side of each estimate, and do "
        "not rank parameters whose ranges then overlap."
    )
    has_errors = any(value.endswith(")") for _, value in shown)
    return (caption, cells, 1), [*[reading] * has_errors, *_contradictions(psa, whole, parts)]


def cell(value: float, error: float) -> str:
    """Format a value of information and its standard error, both `rounded`."""
    if math.isnan(value):
        return "too few draws"
    if max(abs(value), error) < _SMALLEST:
        return _NOTHING
    if value < 0 == error:  # It is a cost, for which nothing is gained.
        return number(value, 0)
    return "{} ({})".format(*rounded(value, error))


def rounded(value: float, error: float) -> list[str]:
    """Format a value and its standard error, with no more digits than the error supports."""
    decimals = _decimals(error)
    shown = (round(value, decimals), max(round(error, decimals), 10.0**-decimals))
    return [number(x, max(decimals, 0)) for x in shown]


def too_few_draws(psa: PsaTables) -> list[str]:
    """Return a caution that names the groups too large for an EVPPI from these draws, if any."""
    needs = {label: draws_needed(len(names)) for label, names in psa.groups.items()}
    needs = {label: draws for label, draws in needs.items() if draws > psa.plan.draws}
    if len(psa.model.compared) < 2 or not needs:
        return []
    return [
        f"There are too few draws to estimate the EVPPI of {_named(psa, needs)}. That needs at "
        f"least {max(needs.values()):,} draws, and many more to be precise. In evppi.csv, "
        "evppi_adjusted is left empty, and the 0 under evppi is not a finding."
    ]


def _contradictions(psa: PsaTables, whole: Estimate, parts: dict[str, Estimate]) -> list[str]:
    """Return a sentence wherever a part is shown as worth more than the whole that holds it.

    `whole` is the EVPI, and `parts` holds the EVPPIs by label. Knowing more is never truly worth
    less, but the estimates can say so by chance.
    """
    sentences, shown = [], {label: _as_shown(*part) for label, part in parts.items()}
    if above := [label for label in shown if shown[label] > _as_shown(*whole)]:
        sentences.append(
            f"The estimate for {_named(psa, above)} is above the EVPI. A true EVPPI cannot exceed "
            "the EVPI, so the excess is error in one estimate or both."
        )
    for label in shown:
        within = (member for member in with_members(psa, [label]) if member in shown)
        if larger := [member for member in within if shown[member] > shown[label]]:
            sentences.append(
                f"The estimate for {_named(psa, [label])} is below that for {_named(psa, larger)}. "
                "A group is truly worth at least as much as any part of it, so the shortfall is "
                "estimation error."
            )
    return sentences


def _decimals(error: float) -> int:
    """Return the decimals that show one digit of an error, or two if the first is 1 or 2.

    They are at most 2, and are negative for rounding to tens or more.
    """
    return 2 if error < _SMALLEST else min(2, -math.floor(math.log10(error / 3)))


def _as_shown(value: float, error: float) -> float:
    return value if math.isnan(value) else round(value, _decimals(error))


def _named(psa: PsaTables, labels: Iterable[str]) -> str:
    return series((f"'{parameter_label(psa.model, label)}'" for label in labels), 3)
