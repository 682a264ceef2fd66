"""A progress bar on standard error."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[int, int], None]
"""A function that is told how much work is done, and out of how much."""


@contextmanager
def progress_bar(
    shown: bool | Progress | None, description: str = "Simulating"
) -> Iterator[Progress]:
    """A bar if `shown` is true. A caller's own function takes its place."""
    if callable(shown) or not shown:
        yield shown or (lambda done, total: None)
        return
    from rich.console import Console
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
