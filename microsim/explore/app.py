"""The Shiny app: it joins each tab's inputs and outputs to an `Explorer` of its own."""

from __future__ import annotations

import asyncio
import hashlib
from collections import defaultdict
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
from microsim.explore.fields import COSTS, UNREAD, Field, search_range
from microsim.explore.limits import Limits
from microsim.explore.pool import WorkerPool
from microsim.exporting.api import MOST_DRAWS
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
        mirror = _outputs(output, explorer)
        showing = asyncio.create_task(_show(explorer, changed, mirror, session))

        @session.on_ended
        def _() -> None:
            explorer.close()
            showing.cancel()

        _inputs(input, explorer, mirror)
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
        # The Download tab lists every command already.
        return panel.html, panel.old, "" if name == "excel" else panel.command

    def status(name: str) -> tuple[Any, ...]:
        return (replace(explorer.overall if name == "answer" else explorer.panels[name], html=""),)

    def offered() -> tuple[Any, ...]:
        return explorer.question is not None, explorer.results is not None

    def stated_analyses() -> tuple[Any, ...]:
        scenario = explorer.base and explorer.base.scenario
        return ([*scenario.scenario_analyses, *scenario.input_sets] if scenario else [],)

    for name in PANELS:
        add(f"{name}_status", layout.status, partial(status, name))
        if name != "download":
            add(name, layout.body, partial(body, name))
    add("download", layout.downloads, offered)
    add("about_excel", layout.about_excel, lambda: (explorer.continuous,))
    add("excel_offer", layout.excel_offer, lambda: (explorer.live_workbook is not None,))
    add("commands", layout.commands, lambda: (explorer.commands,))
    add("stated_analyses", layout.stated_analyses, stated_analyses)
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
    """Fill the drop-downs. A switching value is first offered for what the scenario asks about, or
    else for a cost."""
    numbers = {f.name: f for f in fields if f.name and not f.choices and f.group != UNREAD}
    groups = defaultdict[str, dict[str, str]](dict)
    for field in numbers.values():
        groups[field.group][field.name] = field.label
    strategies = [strategy_label(model, name) for name in model.strategies]
    with reactive.isolate():
        strategy, parameter = session.input["strategy"](), session.input["parameter"]()
    strategy = strategy if strategy in strategies else strategies[0]
    ui.update_select("strategy", choices=strategies, selected=strategy, session=session)
    preferred = (parameter, *model.scenario.sensitivity.switch, *groups.get(COSTS, ()), *numbers)
    parameter = next((name for name in preferred if name in numbers), None)
    ui.update_select("parameter", choices=dict(groups), selected=parameter, session=session)


def _inputs(input: Inputs, explorer: Explorer, mirror: Mirror) -> None:
    fields, suggested = reactive.Value[tuple[Any, ...]](), dict[str, object]()
    mirror.append((lambda: (explorer.fields,), fields))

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

    def sought() -> Field | None:
        """The input whose switching value is asked for."""
        name = input.parameter()
        return next((field for field in explorer.fields if name and field.name == name), None)

    @reactive.effect
    def _range() -> None:
        """Suggest where to search. What the user has typed stays until that input changes."""
        fields()
        if (field := sought()) and explorer.model and suggested.get("for") != field:
            suggested["for"] = field
            for box, end in zip(("low", "high"), search_range(explorer.model, field), strict=True):
                ui.update_text(box, value=f"{float(f'{end:.3g}'):.12g}")

    def read(panel: str, box: str, limits: Limits) -> float | None:
        try:
            return limits.parse(str(input[box]()).removesuffix("%" * (box == "spread")))
        except ValueError as error:
            explorer.refuse(panel, f"{layout.BOXES[box]}: {error}")
            return None

    def run(panel: str) -> None:
        if panel == "psa":
            if draws := read(panel, "draws", Limits(2, MAX_DRAWS, whole=True)):
                explorer.request(panel, draws=draws)
        elif panel == "excel":
            options = {"draws": read(panel, "stored", Limits(0, MOST_DRAWS, whole=True))}
            if explorer.continuous:
                options["groups"] = read(panel, "groups", Limits(1, 100, whole=True))
            if None not in options.values():
                explorer.request(panel, **options)
        elif panel == "tornado" and input.spread().strip():
            if percent := read(panel, "spread", Limits(1, 99)):
                explorer.request(panel, spread=percent / 100)
        elif panel != "switch":
            explorer.request(panel)
        elif not (field := sought()):
            explorer.refuse(panel, "This model has no input to search over.")
        elif None not in (ends := tuple(read(panel, b, field.limits) for b in ("low", "high"))):
            explorer.request(panel, switch={field.name: ends})

    def on_click(button: str, act: Callable[[], None]) -> None:
        reactive.effect(reactive.event(input[button])(lambda: act()))

    for panel in REQUESTS:
        on_click(f"run_{panel}", partial(run, panel))
        on_click(f"stop_{panel}", partial(explorer.stop, panel))


def _downloads(explorer: Explorer) -> None:
    def named(ending: str) -> Callable[[], str]:
        return lambda: f"{explorer.question.stem if explorer.question else 'none'}{ending}"

    @render.download_button(filename=named(".yaml"))
    async def scenario() -> AsyncIterator[bytes]:
        assert explorer.question
        yield explorer.question.file()

    @render.download_button(filename=named(".xlsx"))
    async def workbook() -> AsyncIterator[bytes]:
        yield await explorer.saved("results.xlsx")

    @render.download_button(filename=named(".html"))
    async def report() -> AsyncIterator[bytes]:
        yield await explorer.saved("report.html")

    @render.download_button(filename=named(".docx"))
    async def document() -> AsyncIterator[bytes]:
        yield await explorer.saved("report.docx")

    @render.download_button(filename=named("_live.xlsx"))
    async def live_workbook() -> AsyncIterator[bytes]:
        assert explorer.live_workbook
        yield explorer.live_workbook
