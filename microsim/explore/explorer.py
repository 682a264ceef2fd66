"""One browser tab's changes, and the work that follows them. Nothing here knows of Shiny."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import microsim
from microsim.analyses.submission import Analysis
from microsim.analyses.validation.draws import FEWEST_DRAWS, MOST_DRAWS
from microsim.errors import CheckFailed, InputError, Stopped
from microsim.explore import jobs, messages, report
from microsim.explore.fields import Field, fields
from microsim.explore.pool import WorkerPool
from microsim.explore.question import Question
from microsim.model.loading import as_model
from microsim.report.page import Block
from microsim.runs.progress import Progress

VIEWS: dict[str, Callable[..., list[Block]]] = {
    "plane": report.plane_blocks,
    "survival": report.survival_blocks,
    "states": report.state_blocks,
    "diagram": report.diagram_blocks,
}
"""The panels that are drawn from the estimate, and only while they are seen."""
REQUESTS = {"psa": "psa", "tornado": "sensitivity", "switch": "sensitivity", "scenarios": "compare"}
REQUESTS |= {"excel": "export"}
"""The panels that wait to be asked for, and their commands."""
PANELS = ("headline", "answer", *VIEWS, *REQUESTS, "patient", "download")

_WATCHED_EVERY = 0.5
_HEAD_START = 0.1
"""Seconds in which numbers can reach the screen, before more work competes for the cores."""
_WORTH_MORE_CORES = 6.0
"""Seconds of work, below which starting more processes takes longer than it saves."""


@dataclass(frozen=True)
class Pane:
    """What one panel of the page shows."""

    html: str = ""
    old: bool = False
    """Whether `html` is for inputs that have since changed."""
    status: str = ""
    busy: bool = False
    done: float | None = None
    """The share of the work that is done, if known."""
    problems: tuple[str, ...] = ()
    command: str = ""
    """What repeats the work that was asked for. Empty unless its result is current."""


class Explorer:
    """The state of one browser tab. Each panel has at most one task, and a newer one cancels the
    older."""

    def __init__(self, path: Path, pool: WorkerPool, cores: int | None, notify: Callable[[], None]):
        """`notify` is called after any public attribute changes."""
        self.path, self._pool, self._cores, self._notify = path, pool, cores, notify
        self.panels = dict.fromkeys(PANELS, Pane())
        self.base: microsim.Model | None = None
        """The last version of the file that could be read."""
        self.fields: list[Field] = []
        self.mistakes: dict[str, str] = {}
        """By the key of the field."""
        self.question: Question | None = None
        """None unless the current inputs have an estimate."""
        self.results: microsim.Results | None = None
        """None unless they have their final one."""
        self.analyses: dict[str, Analysis] = {}
        self.live_workbook: bytes | None = None
        """None unless one has been built for the current inputs."""
        self.continuous: tuple[str, ...] = ()
        """The attributes that a live workbook has to take in groups."""
        self._typed: Mapping[str, str] = {}
        self._sets: Sequence[str] = ()
        self.model: microsim.Model | None = None
        """`base` with the input sets, or None while they cannot be applied."""
        self._unreadable: tuple[str, ...] = ()
        self._seen: tuple[Any, ...] = ("diagram",)
        self._estimate: tuple[microsim.Results, microsim.Results | None] | None = None
        self._base_cases: tuple[Question | None, dict[int, microsim.Results]] = (None, {})
        self._drawn: dict[str, tuple[Any, ...]] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {"file": asyncio.create_task(self._watch())}

    def change(self, typed: Mapping[str, str], sets: Sequence[str]) -> None:
        """Take the text of each changed field, by its key, and the chosen input sets."""
        self._typed, self._sets = typed, sets
        if self.base:
            self._restart()

    def look_at(self, panel: str, *choices: Any) -> None:
        """Say which panel is in sight, with a strategy for "states" or a number for "patient"."""
        self._seen = (panel, *choices)
        self._draw()
        self._notify()

    @property
    def overall(self) -> Pane:
        """The status that stays in view: the answer's, or else that of the tab in sight."""
        answer, name = self.panels["answer"], self._seen[0]
        seen = self.panels.get(name, answer)
        if answer.old or answer.busy or answer.problems:
            return answer
        if seen.busy:
            return replace(answer, old=seen.old, status=seen.status)
        if seen.old:
            again = "Build the live workbook" if name == "excel" else "Run this tab's analysis"
            return replace(answer, old=True, status=f"{again} again." * (name in REQUESTS))
        return answer

    @property
    def commands(self) -> list[str]:
        """What gives the numbers of the downloads from the downloaded scenario."""
        if not (question := self.question):
            return []
        engine = {"engine": question.engine}
        found = [question.command("run", engine | {"xlsx": True}, "answer")]
        found += filter(None, (self.panels[name].command for name in REQUESTS))
        psa = self.analyses.get("psa")
        if psa and psa.model.cohorts and psa.plan.draws >= FEWEST_DRAWS:
            # The validation in the report then allows for the uncertainty of the inputs.
            draws = {"draws": min(psa.plan.draws, MOST_DRAWS)}
            found.append(question.command("validate", engine | draws, "validation"))
        return found

    def request(self, panel: str, **options: Any) -> None:
        """Start the work of one of the `REQUESTS`, with the keywords of its function."""
        if not (question := self.question):
            self.refuse(panel, "Wait for an answer to these inputs, and then try again.")
        elif panel == "excel":
            self._start(panel, self._export(question, options))
        else:
            options |= {"engine": question.engine} if question.engine_chosen else {}
            self._start(panel, self._analyse(panel, question, options))

    def refuse(self, panel: str, problem: str) -> None:
        self._drawn.pop(panel, None)
        self._show(panel, problems=(problem,))

    def stop(self, panel: str) -> None:
        if (task := self._tasks.pop(panel, None)) and task.cancel():
            self._show(panel, busy=False, status="Stopped.")

    def close(self) -> None:
        for task in self._tasks.values():
            task.cancel()

    async def saved(self, name: str) -> bytes:
        """A report or the workbook, by its file's name, for the final estimate and its analyses."""
        assert self.results
        analyses = [self.analyses[panel] for panel in REQUESTS if panel in self.analyses]
        self._show("download", busy=True, status="Writing the file.", problems=())
        try:
            return await self._pool.run(partial(jobs.saved, name, self.results, analyses))
        except (InputError, CheckFailed, Stopped) as error:
            self._show("download", problems=messages.plain(error))
            raise
        finally:
            self._show("download", busy=False, status="")

    async def _watch(self) -> None:
        """Load the scenario, and again whenever it or a file that it reads is saved."""
        files = {str(self.path)}
        while True:
            stamps, self._unreadable = _stamps(files), ()
            try:
                self.base = await self._pool.run(partial(microsim.load, self.path))
                files |= self.base.files.checksums.keys()
            except (InputError, Stopped) as error:
                self._unreadable = messages.for_the_modeller(error)
                files |= {p.place.file for p in getattr(error, "problems", ()) if p.place.file}
            stamps = _stamps(files) | stamps
            self.model, self._base_cases, self.continuous = None, (None, {}), ()
            self._restart()
            if self.base and self.base.scenario.population:
                with suppress(InputError, Stopped):  # Building the workbook will then say why.
                    job = partial(jobs.continuous_attributes, self.base)
                    self.continuous = await self._pool.run(job)
                    self._notify()
            while _stamps(files) == stamps:
                await asyncio.sleep(_WATCHED_EVERY)

    def _restart(self) -> None:
        """Stop all work, mark what is shown as old, and start on the answer again."""
        for name, panel in self.panels.items():
            self.stop(name)
            status = "Stopped, because the inputs changed." * (name in REQUESTS and panel.busy)
            self.panels[name] = Pane(panel.html, old=bool(panel.html), status=status)
        self.question = self.results = self._estimate = self.live_workbook = None
        self.analyses, self._drawn = {}, {}
        self._start("answer", self._answer())

    def _ask(self) -> Question | None:
        """The question that the fields ask, or None if any holds a mistake."""
        assert self.base
        sets = tuple(name for name in self.base.scenario.input_sets if name in self._sets)
        if self.model is None or self.model.variant.input_sets != sets:
            self.model = as_model(self.base, {"inputs": sets})
            self.fields = fields(self.base, self.model)
        values, self.mistakes = [], {}
        for field in self.fields:
            try:
                values.append((field, field.parse(self._typed.get(field.key, field.text))))
            except ValueError as error:
                self.mistakes[field.key] = str(error)
        return None if self.mistakes else Question.of(self.path, self.model, values)

    async def _answer(self) -> None:
        """Estimate the answer with ever more patients, and show each estimate as it comes."""
        if self._unreadable:
            return self._show("answer", problems=self._unreadable)
        if not (question := self._ask()):
            wrong = (field for field in self.fields if field.key in self.mistakes)
            problems = tuple(f"{field.label}: {self.mistakes[field.key]}" for field in wrong)
            return self._show("answer", problems=problems)
        assert self.model
        if self._base_cases[0] != question.base_case:
            self._base_cases = question.base_case, {}
        bases, sizes = self._base_cases[1], jobs.sizes(self.model, question)
        changed = question != question.base_case
        cores = 1 if sizes[0] else self._cores
        for step, size in enumerate(sizes):
            status = "This is a quick estimate. Simulating more patients" if step else "Estimating"
            now, started = None, time.monotonic()
            options = size | {"jobs": cores}
            if changed:
                job = partial(jobs.estimate, question, **options)
                now = await self._pool.run(job, self._busy("answer", f"{status}."))
            if step not in bases:
                job = partial(jobs.estimate, question.base_case, **options)
                which = " for the base case" * changed
                bases[step] = await self._pool.run(job, self._busy("answer", f"{status}{which}."))
            cores = self._cores if 10 * (time.monotonic() - started) > _WORTH_MORE_CORES else 1
            results = now or bases[step]
            self._estimate = results._labelled, bases[step]._labelled if now else None
            self.question, self._drawn = question, {"patient": self._drawn.get("patient", ())}
            for panel, blocks in (
                ("headline", report.headline_blocks),
                ("answer", report.answer_blocks),
            ):
                self._show(panel, html=jobs.draw(blocks, *self._estimate), old=False)
            await asyncio.sleep(_HEAD_START)
            self._draw()
        self.results = results
        self._show("answer", busy=False, status="Up to date.")

    def _draw(self) -> None:
        """Start to draw the panel that is in sight, unless it is up to date."""
        panel, *choices = self._seen
        if not (self._estimate and self.question) or self._drawn.get(panel) == self._seen:
            return
        if panel == "patient":
            job = partial(jobs.follow, self.question, *choices)
        elif panel in VIEWS:
            job = partial(jobs.draw, VIEWS[panel], *self._estimate, *choices)
        else:
            return

        async def draw() -> None:
            self._busy(panel, "Drawing.")
            self._finish(panel, await self._pool.run(job))

        self._drawn[panel] = self._seen
        self._start(panel, draw())

    async def _analyse(self, panel: str, question: Question, options: dict[str, Any]) -> None:
        """Run a panel's analysis. Any earlier result for these inputs stands until it is
        complete."""
        job = partial(jobs.analyse, question, REQUESTS[panel], jobs=self._cores, **options)
        self.analyses[panel], html = await self._pool.run(job, self._busy(panel, "Running."))
        self._finish(panel, html, question.command(REQUESTS[panel], options, panel))

    async def _export(self, question: Question, options: dict[str, Any]) -> None:
        """Build the live workbook. Any earlier one for these inputs is offered until it is
        complete."""
        job = partial(jobs.export, question, jobs=self._cores, **options)
        progress = self._busy("excel", "Building the workbook.")
        self.live_workbook, html = await self._pool.run(job, progress)
        self._finish("excel", html, question.command(REQUESTS["excel"], options, "excel"))

    def _start(self, panel: str, work: Coroutine[Any, Any, None]) -> None:
        def finished(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()):
                if self._tasks.get(panel) is task:
                    old = bool(self.panels[panel].html) and not self.panels[panel].command
                    problems = self._explain(panel, error)
                    self._show(panel, busy=False, status="", old=old, problems=problems)
                if not isinstance(error, InputError | CheckFailed | Stopped):
                    raise error  # A fault of ours, for the event loop to log.

        self.stop(panel)
        self._tasks[panel] = asyncio.create_task(work)
        self._tasks[panel].add_done_callback(finished)

    def _explain(self, panel: str, error: BaseException) -> tuple[str, ...]:
        """An error's messages. One that follows from a change is also put at its boxes."""
        changed = [f for f in self.fields if self._typed.get(f.key, f.text).strip() != f.text]
        if not (panel == "answer" and changed and self.base and isinstance(error, InputError)):
            return messages.plain(error)
        found = []
        for problem in error.problems:
            suspects = messages.suspects(problem, changed, self.base)
            self.mistakes = self.mistakes | {f.key: messages.cause(problem) for f in suspects}
            found.append(messages.blaming(problem, suspects))
        return tuple(dict.fromkeys(found))

    def _busy(self, panel: str, status: str) -> Progress:
        self._show(panel, busy=True, done=None, status=status, problems=())
        return lambda done, total: self._show(panel, done=done / total)

    def _finish(self, panel: str, html: str, command: str = "") -> None:
        self.panels[panel] = Pane(html, command=command)
        self._notify()

    def _show(self, panel: str, **changes: Any) -> None:
        self.panels[panel] = replace(self.panels[panel], **changes)
        self._notify()


def _stamps(files: Iterable[str]) -> dict[str, tuple[int, int] | None]:
    """When each file was last saved, and its size. An editor may remove one for a moment."""
    stamps: dict[str, tuple[int, int] | None] = dict.fromkeys(files)
    for file in stamps:
        with suppress(OSError):
            status = Path(file).stat()
            stamps[file] = status.st_mtime_ns, status.st_size
    return stamps
