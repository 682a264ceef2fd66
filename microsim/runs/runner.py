"""Run a plan's blocks, and add them up in order so that any workers give the same sums."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from microsim.errors import InputError, Place, Stopped
from microsim.model import Model
from microsim.runs.blocks import BlockWork
from microsim.runs.checkpoint import Checkpoint, identity, resumable
from microsim.runs.choice import engines_for
from microsim.runs.options import ResumableOptions
from microsim.runs.parallel import as_finished
from microsim.runs.plan import Plan
from microsim.runs.progress import Progress, progress_bar
from microsim.runs.subtotal import Subtotal
from microsim.tables.lock import claimed

_MERGED_EVERY = 100
"""After so many blocks, their checkpoint files give way to one."""


@dataclass
class Runner:
    """Runs a plan's blocks. Asked again with more replications or draws, it does only new ones."""

    jobs: int | None = None
    scheduler: str | None = None
    progress: Progress | None = None
    checkpoint: Checkpoint | None = None
    _finished: dict[range, Subtotal] = field(default_factory=dict)
    """Spans of patients that wait for their turn to be added."""
    _sum: Subtotal | None = None
    _added: int = 0
    """The number of patients whose blocks have been added to the sum."""

    def resume(self, plan: Plan) -> Plan:
        """Take up what the checkpoint holds, and give the plan to go on with."""
        if self.checkpoint:
            plan, self._finished = self.checkpoint.read(plan)
        return plan

    def total(self, plan: Plan, work: BlockWork) -> Subtotal:
        """The sum of `work` over all the plan's blocks, added in their order."""
        if self.checkpoint and self._sum is None:
            self.checkpoint.confirm(work)
            if merged := [span for span in self._finished if span.start == 0]:
                self._add(max(merged, key=len))
        blocks, waiting = plan.blocks(self._added), set(self._finished)
        missing = (block for block in plan.blocks(self._added) if block not in waiting)
        count = plan.block_count(self._added) - sum(
            self._added <= span.start < plan.total for span in waiting
        )
        small = not work.arms[0].interacts  # A whole replication may take minutes.
        results = as_finished(
            partial(_labelled, work), missing, count, self.jobs, self.scheduler, small=small
        )
        with closing(results):
            for number, block in enumerate(blocks, 1):
                while block not in self._finished:
                    span, self._finished[span] = next(results)
                    if self.checkpoint:
                        self.checkpoint.keep(plan, span, self._finished[span])
                so_far = self._add(block)
                if self.checkpoint and number % _MERGED_EVERY == 0:
                    self.checkpoint.keep(plan, range(self._added), so_far)
                if self.progress:
                    self.progress(self._added, plan.total)
        assert self._sum
        return self._sum

    def _add(self, span: range) -> Subtotal:
        subtotal = self._finished.pop(span)
        self._sum, self._added = self._sum + subtotal if self._sum else subtotal, span.stop
        return self._sum


def _labelled(work: Callable[[range], Subtotal], block: range) -> tuple[range, Subtotal]:
    return block, work(block)


@contextmanager
def long_run(
    command: str, model: Model, plan: Plan, options: ResumableOptions, **identifying: Any
) -> Iterator[Runner]:
    """A runner that keeps its blocks under `checkpoints`, and says so if it is stopped.

    `identifying` is whatever else must be the same for the run to be resumed.
    """
    checkpoints, resume = options.get("checkpoints"), options.get("resume")
    if resume and checkpoints is None:
        remedy = "Give the same `checkpoints` folder as before."
        raise InputError.at(Place(item="resume"), "there is nothing to resume from", remedy)
    with ExitStack() as stack:
        progress = stack.enter_context(progress_bar(options.get("progress")))
        runner = Runner(options.get("jobs"), options.get("scheduler"), progress)
        if checkpoints is not None:
            stack.enter_context(claimed(Path(checkpoints)))
            run = identity(model, plan) | {"--precision": options.get("precision")} | identifying
            checkpoint = Checkpoint.new(Path(checkpoints), command, run)
            engines = [engine.name for engine in engines_for(model, options.get("engine"))]
            runner.checkpoint = checkpoint.furthest(engines) if resume else checkpoint
        with resumable(runner.checkpoint, (KeyboardInterrupt, Stopped)):
            yield runner
