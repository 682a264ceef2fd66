"""Who the patients were at the index date, by the state that they were in."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from microsim.registry.charlson import CONDITIONS
from microsim.registry.days import class_names
from microsim.registry.study import ALL, Study

_COLUMNS = ["state", "variable", "count", "share", "mean", "sd", "median", "q1", "q3"]


def baseline(study: Study, members: pd.DataFrame) -> pd.DataFrame:
    """Describe the members at the index date, all together and by their state then.

    A row has either a count and its share, or a mean, sd, median and quartiles.
    """
    rows = [
        {"state": state} | row
        for state in (ALL, *study.states)
        if len(part := members if state == ALL else members[members["state"] == state])
        for row in _describe(study, part, len(members))
    ]
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"count": "Int64"})


def _describe(study: Study, part: pd.DataFrame, everyone: int) -> Iterator[dict[str, object]]:
    def counted(variable: str, has: pd.Series) -> dict[str, object]:
        return {"variable": variable, "count": has.sum(), "share": has.mean()}

    def measured(variable: str, values: pd.Series) -> dict[str, object]:
        summary = (values.mean(), values.std(), *np.quantile(values, [0.5, 0.25, 0.75]))
        return {"variable": variable} | dict(zip(_COLUMNS[4:], summary, strict=True))

    yield {"variable": "patients", "count": len(part), "share": len(part) / everyone}
    yield counted("male", part["male"])
    yield measured("age", part["age"])
    for name in class_names(study.age_bounds):
        yield counted(f"aged {name}", part["age_class"] == name)
    yield measured("years of follow-up", part["years"])
    yield counted("died", part["died"])
    if study.spec.charlson:
        yield measured("Charlson index", part["charlson"])
        for name in CONDITIONS:
            yield counted(name, part[name])
