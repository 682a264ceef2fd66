"""What the results of analyses of one model share: the way in which their files are listed."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import pandas as pd

from microsim.model import Model
from microsim.report.result import Contents, Result
from microsim.runs.checkpoint import Checkpoint

if TYPE_CHECKING:
    from microsim.report.page import Page


class ModelResult(Result):
    """A result that is saved as its tables, its manifest and a report."""

    model: Model
    """The model that was analysed, with the options applied."""
    manifest: dict[str, Any]
    """What is needed to repeat the analysis, as written to `manifest.json`."""
    _checkpoint: Checkpoint | None = None

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table that `save` writes, by the name of its file without `.csv`."""

    @abstractmethod
    def _page(self) -> Page:
        """Make the report."""

    def _ranked_tables(self) -> dict[str, pd.DataFrame]:
        """Return any of the `tables` whose rows people should meet in another order, so sorted."""
        return {}

    def _contents(self) -> Contents:
        return Contents(
            self.model.files.checksums,
            self.tables(),
            self.manifest,
            self._page,
            checkpoint=self._checkpoint,
            model=self.model,
            ranked=self._ranked_tables(),
        )
