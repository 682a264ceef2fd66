"""The Shiny app: it joins each tab's inputs and outputs to an `Explorer` of its own."""

from __future__ import annotations

import asyncio
import hashlib
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from htmltools import TagChild
from shiny import App, Inputs, Outputs, Session, reactive, render, ui

import microsim.report
from microsim.analyses.psa.api import MAX_DRAWS
from microsim.explore import layout
from microsim.explore.explorer import PANELS, REQUESTS, Explorer
from microsim.explore.fields import Field, search_range
from microsim.explore.limits import Limits
from microsim.explore.pool import WorkerPool
from microsim.model import Model
from microsim.model.labels import strategy_label

_ASSETS = {
    "/static": Path(__file__).resolve().parent / "static",
    "/blocks.css": Path(microsim.report.__file__).resolve().parent / "blocks.css",
}


def create(path: Path, pool: WorkerPool, cores: int | None) -> App:
    def server(input: Inputs, output: Outputs, session: Session) -> None:
        changed = asyncio.Event()
        explorer = Explorer(path, pool, cores, changed.set)
        showing = asyncio.create_task(_show(explorer, changed, _outputs(output, explorer), session))

        @session.on_ended
        def _() -> None:
            explorer.close()
            showing.cancel()

        _inputs(input, explorer)
        _downloads(explorer)

    return App(layout.page(hashlib.sha256(bytes(path)).hexdigest()), server, static_assets=_ASSETS)


Mirror = list[tuple[Callable[[], tuple[Any, ...]], reactive.Value[tuple[Any, ...]]]]
"""For each output, what it is made from, and the reactive value that holds a copy of that."""


def _outputs(output: Outputs, explorer: Explorer) -> Mirror:
    mirror: Mirror = []

    def add(name: str, make: Callable[..., TagChild], read: Callable[[], tuple[Any, ...]]) -> None:
        mirror.append((read, value := reactive.Value[tuple[Any, ...]]()))

        def content() -> TagChild:
            return make(*value())

        content.__name__ = name  # Shiny names an output after its function.
        output(suspend_when_hidden=False)(render.ui(content))

    def body(name: str) -> tuple[Any, ...]:
        panel = explorer.panels[name]
        return panel.html, panel.old, panel.command

    def status(name: str) -> tuple[Any, ...]:
        return (replace(explorer.overall if name == "answer" else explorer.panels[name], html=""),)

    def offered() -> tuple[Any, ...]:
        commands = [explorer.panels[name].command for name in REQUESTS if name in explorer.analyses]
        return explorer.question, explorer.results is not None, commands

    for name in PANELS:
        add(f"{name}_status", layout.status, partial(status, name))
        if name != "download":
            add(name, layout.body, partial(body, name))
    add("download", layout.downloads, offered)
    add("name", str, lambda: (explorer.base.name if explorer.base else "",))
    add(
        "form",
        layout.form,
        lambda: ([*(explorer.base.scenario.input_sets if explorer.base else ())], explorer.fields),
    )
    return mirror


async def _show(
    explorer: Explorer, changed: asyncio.Event, mirror: Mirror, session: Session
) -> None:
    """Send what has changed, and only that: a form that was sent again would lose the cursor."""
    sent: dict[object, object] = {}

    def is_new(key: object, value: object) -> bool:
        new, sent[key] = key not in sent or sent[key] != value, value
        return new

    while await changed.wait():
        changed.clear()
        async with reactive.lock():
            for read, value in mirror:
                if is_new(read, current := read()):
                    value.set(current)
            if explorer.base and is_new("choices", (explorer.base, explorer.fields)):
                _offer_choices(explorer.base, explorer.fields, session)
            await reactive.flush()
        if is_new("mistakes", explorer.mistakes):
            await session.send_custom_message("mistakes", dict(explorer.mistakes))


def _offer_choices(model: Model, fields: Sequence[Field], session: Session) -> None:
    strategies = [strategy_label(model, name) for name in model.strategies]
    numbers = (field for field in fields if field.path[0] == "parameters" and not field.choices)
    for name, choices in (
        ("strategy", dict(zip(strategies, strategies, strict=True))),
        ("parameter", {f.path[1]: f.label for f in numbers if f.path[1] not in model.unread}),
    ):
        with reactive.isolate():
            chosen = session.input[name]()
        selected = chosen if chosen in choices else next(iter(choices), None)
        ui.update_select(name, choices=choices, selected=selected, session=session)


def _inputs(input: Inputs, explorer: Explorer) -> None:
    @reactive.effect
    def _changes() -> None:
        match input.changes():
            case {"typed": dict(typed), "sets": [*sets]}:
                explorer.change({key: str(text) for key, text in typed.items()}, sets)

    @reactive.effect
    def _tab() -> None:
        match input.tab():
            case "states":
                explorer.look_at("states", str(input.strategy()))
            case "patient":
                if (number := read("patient", "number", Limits(0, 10**9, True))) is not None:
                    explorer.look_at("patient", number)
            case tab:
                explorer.look_at(str(tab))

    @reactive.effect
    def _range() -> None:
        name = input.parameter()
        if explorer.base and name in explorer.base.scenario.parameters:
            ends = search_range(explorer.base, name)
            for box, end in zip(("low", "high"), ends, strict=True):
                ui.update_text(box, value=f"{float(f'{end:.3g}'):.12g}")

    def read(panel: str, box: str, limits: Limits) -> float | None:
        try:
            return limits.parse(str(input[box]()))
        except ValueError as error:
            explorer.refuse(panel, str(error))
            return None

    def run(panel: str) -> None:
        if panel == "tornado":
            explorer.request(panel)
        elif panel == "psa":
            if draws := read(panel, "draws", Limits(2, MAX_DRAWS, whole=True)):
                explorer.request(panel, draws=draws)
        else:
            path = "parameters", str(input.parameter())
            limits = next((own.limits for own in explorer.fields if own.path == path), Limits())
            if None not in (ends := tuple(read(panel, box, limits) for box in ("low", "high"))):
                explorer.request(panel, switch={path[1]: ends})

    def on_click(button: str, act: Callable[[], None]) -> None:
        reactive.effect(reactive.event(input[button])(lambda: act()))

    for panel in REQUESTS:
        on_click(f"run_{panel}", partial(run, panel))
        on_click(f"stop_{panel}", partial(explorer.stop, panel))


def _downloads(explorer: Explorer) -> None:
    def named(suffix: str) -> Callable[[], str]:
        return lambda: f"{explorer.question.stem if explorer.question else 'none'}.{suffix}"

    @render.download_button(filename=named("yaml"))
    async def scenario() -> AsyncIterator[bytes]:
        assert explorer.question
        yield explorer.question.file()

    @render.download_button(filename=named("xlsx"))
    async def workbook() -> AsyncIterator[bytes]:
        yield await explorer.saved("results.xlsx")

    @render.download_button(filename=named("html"))
    async def report() -> AsyncIterator[bytes]:
        yield await explorer.saved("report.html")
