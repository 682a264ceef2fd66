"""One patient's history in words."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from microsim.model import Model
from microsim.report.numbers import money, number
from microsim.units import duration

_DISCOUNTED = {
    (True, True): " QALYs and cost are discounted.",
    (True, False): " QALYs are discounted.",
    (False, True): " The cost is discounted.",
    (False, False): "",
}


def story(model: Model, patients: pd.DataFrame, events: pd.DataFrame) -> str:
    """Return the patient's history as text, with a paragraph for each strategy."""
    return "\n\n".join(
        "\n".join(_lines(model, patient, events[events["strategy"] == patient["strategy"]]))
        for patient in patients.to_dict("records")
    )


def _lines(model: Model, patient: dict[str, Any], events: pd.DataFrame) -> Iterator[str]:
    unit = model.scenario.time_unit
    yield "Patient {patient} of replication {replication} under {strategy}".format_map(patient)
    if attributes := _named(patient, "attribute."):
        yield f"  {attributes}"
    yield f"  {unit:>10}"
    yield f"  {0:10.3f}  starts with {_named(patient, 'start.')}"
    for event in events.to_dict("records"):
        trackers = _named(event, "tracker.")
        transition = f"{event['process']}: {event['from']} -> {event['to']}"
        if name := re.fullmatch(r"\((.+)\)", event["to"]):  # An event leaves the state as it is.
            transition = f"{event['process']}: {name[1]}, while in {event['from']}"
        yield f"  {event['time']:10.3f}  {transition}" + (trackers and f"  ({trackers})")
    death = patient["death_time"]
    age = (arm := model.common).end_age
    end = duration(model.horizon, unit) if age is None else f"age {age:g}"
    ending = f"Alive at {end}" if pd.isna(death) else "Dies"
    yield (
        f"  {ending}, with {number(patient['life_years'])} life-years, {number(patient['qalys'])} "
        f"QALYs and a cost of {money(patient['cost'], model.scenario.currency)}."
        + _DISCOUNTED[bool(arm.effect_discount), bool(arm.cost_discount)]
    )
    if outcomes := _named(patient, "outcome."):
        yield f"  {outcomes}"


def _named(row: dict[str, Any], prefix: str) -> str:
    """Return "name = value" for each of the row's columns that starts with this prefix."""
    return ", ".join(
        f"{key.removeprefix(prefix)} = {value if isinstance(value, str) else format(value, '.6g')}"
        for key, value in row.items()
        if key.startswith(prefix)
    )
