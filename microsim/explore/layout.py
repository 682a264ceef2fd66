"""The page's HTML. Tags escape their text, so a label stays a label."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from htmltools import HTML, Tag, TagAttrs, TagChild, TagList, tags
from shiny import ui

from microsim.explore.explorer import Pane
from microsim.explore.fields import Field
from microsim.report.prose import series

BOXES = {
    "draws": "Draws",
    "spread": "Move those with no range by (%)",
    "low": "From",
    "high": "To",
    "number": "Patient number",
    "stored": "PSA draws to store",
    "groups": "Groups",
}
"""The labels of the boxes within the tabs."""


def page(identity: str) -> Tag:
    """The whole page. `identity` tells this scenario's changes from others that the browser has
    kept."""
    inputs = tags.aside(
        tags.div(
            tags.input(
                id="search",
                type="search",
                placeholder="Search, or type: changed",
                aria_label="Search the inputs",
                class_="form-control",
            ),
            tags.button("Reset all", id="reset-all", type="button", class_="btn btn-default"),
            class_="tools",
        ),
        _note("Change any value to see its effect. The scenario file is never altered."),
        tags.p(id="kept", class_="problem", role="status", hidden=True),
        ui.output_ui("form"),
        aria_label="Inputs",
        data_scenario=identity,
    )
    results = tags.main(
        ui.output_ui("name", container=tags.h1),
        tags.p(
            "The connection to microsim is lost, so these results will not follow the inputs. "
            "Your changes are kept. Start explore again if it has stopped, and then ",
            tags.a("reload this page", href=""),
            ".",
            id="lost",
            class_="problem",
            role="alert",
            hidden=True,
        ),
        _status("answer"),
        ui.output_ui("headline"),
        _tabs(),
        id="results",
        tabindex="-1",
    )
    return ui.page_bootstrap(
        ui.head_content(
            tags.link(rel="icon", href="data:,"),
            tags.link(rel="stylesheet", href="blocks.css"),
            tags.link(rel="stylesheet", href="static/explore.css"),
            tags.script(src="static/explore.js", defer=True),
        ),
        ui.busy_indicators.use(spinners=False, pulse=False, fade=False),
        tags.a("Skip to the results", href="#results", class_="visually-hidden-focusable skip"),
        inputs,
        results,
        title="microsim explore",
        lang="en",
    )


def _tabs() -> TagChild:
    def tab(title: str, panel: str, *above: TagChild) -> ui._navs.NavPanel:
        return ui.nav_panel(title, *above, _status(panel), ui.output_ui(panel), value=panel)

    def controls(panel: str, action: str, *choices: TagChild) -> Tag:
        run = ui.input_action_button(f"run_{panel}", action, class_="btn-primary")
        return tags.div(
            *choices, run, ui.input_action_button(f"stop_{panel}", "Stop"), class_="controls"
        )

    held = " A parameter that you changed is held fixed."
    ends = (ui.input_text(end, BOXES[end], width="8rem") for end in ("low", "high"))
    draws = ui.input_text("draws", BOXES["draws"], "1000", width="8rem")
    spread = ui.input_text("spread", BOXES["spread"], placeholder="Leave them out", width="17rem")
    stored = ui.input_text("stored", BOXES["stored"], "1000", width="10rem")
    groups = ui.input_text("groups", BOXES["groups"], "1", width="6rem")
    return ui.navset_underline(
        tab("The model", "diagram"),
        tab("Answer", "plane", ui.output_ui("answer")),
        tab("Survival", "survival"),
        tab("States", "states", ui.input_select("strategy", "Strategy", [])),
        tab(
            "PSA",
            "psa",
            _note(
                "Probabilistic sensitivity analysis (PSA) draws the uncertain parameters many "
                "times, to show how sure the decision is. For a quicker result, lower the draws, "
                f"or the patients under Simulation.{held}"
            ),
            controls("psa", "Run the PSA", draws),
        ),
        tab(
            "Tornado",
            "tornado",
            _note(
                "One-way sensitivity analysis moves each input in turn to the ends of its range, "
                f"to show which ones matter most.{held}"
            ),
            controls("tornado", "Run the tornado", spread),
        ),
        tab(
            "Switching value",
            "switch",
            _note(
                "Threshold analysis searches an input's range for the value at which another "
                "strategy has the highest net benefit."
            ),
            controls(
                "switch", "Find it", ui.input_select("parameter", "Input", [], width="25rem"), *ends
            ),
        ),
        tab(
            "Scenario analyses",
            "scenarios",
            ui.output_ui("stated_analyses"),
            controls("scenarios", "Run the analyses"),
        ),
        tab(
            "Patient",
            "patient",
            ui.input_numeric("number", BOXES["number"], 0, min=0, step=1, width="10rem"),
        ),
        ui.nav_panel(
            "Download",
            _status("download"),
            ui.output_ui("download"),
            tags.h3("The model as a live Excel workbook"),
            ui.output_ui("about_excel"),
            controls("excel", "Build the live workbook", stored, groups),
            _status("excel"),
            ui.output_ui("excel_offer"),
            ui.output_ui("excel"),
            ui.output_ui("commands"),
            value="excel",
        ),
        id="tab",
        selected="diagram",
    )


def _note(text: str) -> Tag:
    return tags.p(text, class_="note")


def _status(panel: str) -> Tag:
    return ui.output_ui(f"{panel}_status", role="status", class_="status")


def stated_analyses(names: Sequence[str]) -> Tag:
    """What the tab of scenario analyses would run."""
    if not names:
        text = "This model states no scenario analyses. Try your own by changing its inputs."
        return _note(text).add_class("nothing-to-run")
    quoted = series((f"'{name}'" for name in names), 12)
    return _note(
        f"The model states these other assumptions: {quoted}. Each is run with the inputs now "
        "chosen, apart from those that it changes itself."
    )


def status(panel: Pane) -> TagList:
    old = tags.strong("Old result: not for the inputs now chosen.", class_="badge-old")
    bar = tags.progress(value=panel.done, max=1, aria_label="Progress")
    return TagList(
        tags.div(
            old if panel.old else None, panel.status, bar if panel.busy else None, class_="line"
        ),
        *(tags.p(problem, class_="problem") for problem in panel.problems),
    )


def body(html: str, old: bool, command: str) -> Tag:
    """A panel's contents. `html` comes from the report's template, which has escaped it."""
    again = command and tags.p(
        "To repeat this with the downloaded scenario: ", tags.code(command), class_="note"
    )
    return tags.div(HTML(html), again, class_="old" if old else None)


def form(input_sets: Sequence[str], fields: Sequence[Field]) -> TagList:
    """The form of inputs. explore.js fills in what the user has changed, and reports it."""
    sets = [
        tags.label(
            tags.input(type="checkbox", id=f"set-{number}", data_set=name),
            name,
            class_="field set",
            data_words=name,
        )
        for number, name in enumerate(input_sets)
    ]
    groups: list[tuple[str, list[Tag]]] = [("Input sets", sets)] if sets else []
    for group, members in itertools.groupby(enumerate(fields), lambda pair: pair[1].group):
        groups.append((group, [_field(f"field-{number}", field) for number, field in members]))
    return TagList(
        *(tags.details(tags.summary(name), *rows, open=True) for name, rows in groups),
        tags.p("No input matches.", id="no-match", class_="note", hidden=True),
    )


def _field(name: str, field: Field) -> Tag:
    shared: TagAttrs = {
        "id": name,
        "data-key": field.key,
        "data-original": field.text,
        "data-label": field.label,
        "aria-describedby": f"{name}-mistake {name}-notes",
        "data-shiny-no-bind-input": "",
    }
    notes = list(field.notes)
    if field.choices:
        options = (tags.option(choice, value=choice) for choice in field.choices)
        box = tags.select(shared, *options, class_="form-select")
    else:
        formula = field.value if isinstance(field.value, str) else None
        notes += [f"Equals {formula}, unless you enter a number."] if formula else []
        notes += [f"Allowed: {field.limits}"] if field.limits.hint else []
        box = tags.input(
            shared, type="text", placeholder=formula, autocomplete="off", class_="form-control"
        )
    reset = f"Reset to {field.text}" if field.text else "Reset"
    return tags.div(
        tags.label(field.label, for_=name),
        box,
        tags.button(
            reset, type="button", class_="reset btn btn-link", aria_label=f"{reset}: {field.label}"
        ),
        tags.p(id=f"{name}-mistake", class_="mistake"),
        tags.p(" ".join(_sentence(note) for note in notes), id=f"{name}-notes", class_="note"),
        class_="field from-set" if field.from_set else "field",
        data_words=" ".join([field.group, field.label, field.path[-1], field.words, *field.notes]),
    )


def _sentence(note: str) -> str:
    return note[0].upper() + note[1:] + "." * (not note.endswith("."))


def downloads(answered: bool, final: bool) -> TagList:
    """The files that need no further work: the scenario, and once it is `final` the results."""
    if not answered:
        return TagList(tags.p("Downloads are offered once these inputs have an answer."))
    buttons = [ui.download_button("scenario", "Scenario")]
    if final:
        files = {"workbook": "Results in Excel", "report": "Report", "document": "Report in Word"}
        buttons += [ui.download_button(name, label) for name, label in files.items()]
    return TagList(
        tags.div(*buttons, class_="controls"),
        None if final else tags.p("The results and the report will follow the final estimate."),
        _note(
            "The scenario is a small file that adds your changes to the original. The other files "
            "hold your changes and their results, with the last run of each analysis on these "
            "inputs."
        ),
    )


def about_excel(continuous: Sequence[str]) -> Tag:
    """What a live workbook is. The box for groups shows only if some attribute is `continuous`."""
    text = (
        "Its results are formulas of the inputs now chosen, so you can change those in Excel too. "
        "It can take a few minutes to build."
    )
    if not continuous:
        return _note(text)
    return _note(
        f"{text} It cannot follow patients who differ in {series(continuous)}, so it takes each "
        "such attribute in groups of equal size, each at its mean."
    ).add_class("needs-groups")


def excel_offer(is_current: bool) -> Tag | None:
    return ui.download_button("live_workbook", "Download the live workbook") if is_current else None


def commands(lines: Sequence[str]) -> TagList:
    """The commands that give the numbers of the downloads. There are none before an answer."""
    if not lines:
        return TagList()
    return TagList(
        tags.h3("The same numbers from the command line"),
        _note("Run these in the folder where you saved the scenario."),
        tags.pre("\n".join(lines), id="command"),
    )
