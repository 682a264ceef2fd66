"""The files behind a study's people and records, and the lenient reading of their dates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from microsim.errors import InputError
from microsim.numeric import Floats
from microsim.registry.reading.database import Database
from microsim.registry.reading.quality import QualityLog
from microsim.registry.schema import Source
from microsim.registry.study import PEOPLE, Study
from microsim.scenario.files import beside, named_at
from microsim.tables import Table
from microsim.tables.dates import ORDERS, readings


@dataclass(frozen=True)
class Sources:
    study: Study
    database: Database
    log: QualityLog
    defaults: Mapping[str, str] = field(default_factory=dict)
    """These reading options apply to the files for which the study gives none."""
    frames: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """These data frames stand in for files, by the name of their records or as "people"."""

    def each_file(
        self, name: str, source: Source, columns: Sequence[str], codes: Sequence[str] = ()
    ) -> Iterator[tuple[Table, str | None]]:
        """Load the files in turn as the table `raw`. Gives each one's first rows and date order."""
        unset = {key: value for key, value in self.defaults.items() if not getattr(source, key)}
        source = source.model_copy(update=unset)
        key = (PEOPLE,) if name == PEOPLE else ("records", name)
        place = self.study.place(*key, "file")
        paths = [beside(file, place) for file in source.file]
        for file in [self.frames[name]] if name in self.frames else paths:
            try:
                head = self.database.load(file, source, columns, codes)
            except InputError as error:
                raise named_at(place, error) from None
            self.log.warnings.extend(head.warnings)
            yield head, source.date_order


def read_days(table: Table, column: str, order: str | None) -> Floats:
    """Read a column as days since 1970, with NaN where there is no possible date.

    A column whose order is in doubt, or that mostly holds no dates, is refused.
    """
    cells = table.text(column)
    distinct = set(cells)
    found = {cell: readings(cell, order) for cell in distinct}
    possible = {cell for cell in distinct if found[cell] and (not order or order in found[cell])}
    if order is None:
        unclear = {cell for cell in distinct - possible if any(readings(cell, o) for o in ORDERS)}
        possible |= unclear if len(unclear) > len(possible) else set()
    keep = np.fromiter(map(possible.__contains__, cells), bool, len(cells))
    unread = ~keep & ~table.missing(column)
    if unread.sum() > max(keep.sum(), 3):  # Too many to be slips: the spelling is not understood.
        remedy = "Write dates as in 2014-12-31, or check `date_order`."
        table.refuse(column, unread, "most values are not dates", remedy)
    days = np.full(len(cells), np.nan)
    if keep.any():
        days[keep] = table.select(keep).dates(column, order).astype(float)
    return days


def for_study(error: InputError) -> InputError:
    """Reword the table reader's remedies, which speak of a scenario, for a study file."""
    reworded = (p.remedy.replace("in a scenario", "in the study file") for p in error.problems)
    return InputError(
        *(replace(p, remedy=r) for p, r in zip(error.problems, reworded, strict=True))
    )
