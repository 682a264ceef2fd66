"""Each patient's stays in the study's states, and the visits at which a state was coded."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from microsim.registry.days import YEAR
from microsim.registry.study import DEATH, Study

SHORTEST_STAY = 0.5
"""A stay that begins on the last day of follow-up is given this many days."""
CENSORED = -1


def coded_states(study: Study, hits: pd.DataFrame) -> pd.DataFrame:
    """Give the number of the most severe state coded, for each person and day that has one."""
    ranks = {name: rank for rank, names in enumerate(study.spec.states.values()) for name in names}
    coded = hits[hits["list"].isin(ranks)]
    coded = coded.assign(state=coded["list"].map(ranks).astype(int))
    return coded.groupby(["person", "day"], as_index=False)["state"].max()


def find_stays(study: Study, members: pd.DataFrame, coded: pd.DataFrame) -> pd.DataFrame:
    """Give a row for each stay: person, state, to, and start, stop and onset in days from 1970.

    States are numbered, with death after the last. `onset` is when the state began, which for
    the state at the index date may be earlier than `start`.
    """
    if not study.spec.reversible:
        coded = coded.assign(state=coded.groupby("person")["state"].cummax())
    changes = coded[coded["state"] != coded.groupby("person")["state"].shift(fill_value=0)]
    changes = changes.assign(onset=changes["day"])
    earlier = changes["day"] <= changes["person"].map(members["index"])
    at_index = changes[earlier].groupby("person").last().reindex(members.index)
    first = pd.DataFrame(
        {
            "person": members.index,
            "day": members["index"].to_numpy(),
            "state": at_index["state"].fillna(0).to_numpy(int),
            "onset": at_index["onset"].fillna(members["index"]).to_numpy(),
        }
    )
    stays = pd.concat([first, changes[~earlier]]).sort_values(["person", "day"], ignore_index=True)
    stays = stays.rename(columns={"day": "start"}).astype({"start": float, "onset": float})
    own, following = members.loc[stays["person"]], stays.groupby("person").shift(-1)
    last = following["start"].isna()
    end = np.maximum(own["end"].to_numpy(), stays["start"] + SHORTEST_STAY)
    ending = np.where(own["died"], len(study.states), CENSORED)
    return stays.assign(
        stop=following["start"].mask(last, end),
        to=following["state"].mask(last, ending).astype(int),
    )


def episode_table(study: Study, members: pd.DataFrame, stays: pd.DataFrame) -> pd.DataFrame:
    """Write the stays for `fit transitions`, in years from the index date.

    A censored stay has no `to`.
    """
    own, names = members.loc[stays["person"]], np.array([*study.states, DEATH, None])
    index = own["index"].to_numpy()
    columns = {
        "patient": own["patient"].to_numpy(),
        "from": names[stays["state"]],
        "to": names[stays["to"]],
        "start": (stays["start"] - index) / YEAR,
        "stop": (stays["stop"] - index) / YEAR,
    }
    return pd.DataFrame(columns | covariates(study, own))


def visit_table(
    study: Study, members: pd.DataFrame, stays: pd.DataFrame, coded: pd.DataFrame
) -> pd.DataFrame:
    """Write the visits for `fit panel`: the index date, each later coded day, and the end.

    A visit shows the state as coded, even if milder than an earlier one. At the end a survivor
    is in the last state reached: without that row, only the dead would seem to be followed up.
    """
    first, last = (stays.drop_duplicates("person", keep=keep) for keep in ("first", "last"))
    seen = coded[coded["day"] > coded["person"].map(members["index"])]
    died = last["to"] != CENSORED
    ends = last.assign(day=last["stop"], state=last["state"].mask(died, last["to"]))
    visits = pd.concat([first.assign(day=first["start"]), seen, ends])
    visits = visits.drop_duplicates(["person", "day"], keep="last")
    visits = visits.sort_values(["person", "day"], ignore_index=True)
    own = members.loc[visits["person"]]
    columns = {
        "patient": own["patient"].to_numpy(),
        "time": (visits["day"] - own["index"].to_numpy()) / YEAR,
        "state": np.array([*study.states, DEATH])[visits["state"]],
    }
    return pd.DataFrame(columns | covariates(study, own))


def panel_model(study: Study, stays: pd.DataFrame, coded: pd.DataFrame) -> dict[str, Any]:
    """Write the model file for the visits, with the transitions that were seen.

    A milder code within a stay is allowed as misclassification.
    """
    names = [*study.states, DEATH]

    def by_source(pairs: pd.DataFrame) -> dict[str, list[str]]:
        targets = pairs.set_axis(["from", "to"], axis=1).groupby("from")["to"].unique()
        return {names[state]: [names[to] for to in sorted(t)] for state, t in targets.items()}

    model: dict[str, Any] = {
        "format": 1,
        "time_unit": "years",
        "columns": {"patient": "patient", "time": "time", "state": "state"},
        "transitions": by_source(stays.loc[stays["to"] != CENSORED, ["state", "to"]]),
    }
    if (stays["to"] == len(study.states)).any():
        model["exact"] = [DEATH]
    during = coded.merge(stays, on="person", suffixes=("_coded", ""))
    during = during[(during["day"] > during["start"]) & (during["day"] < during["stop"])]
    milder = during.loc[during["state_coded"] < during["state"], ["state", "state_coded"]]
    if len(milder):
        model |= {"misclassification": by_source(milder), "first_state_known": True}
    return model


def covariates(study: Study, members: pd.DataFrame) -> dict[str, Any]:
    """Give the columns age and male, and charlson and treated if the study defines them.

    Age, in years, and the Charlson index are those of the index date.
    """
    columns = {"age": members["age"].to_numpy(), "male": members["male"].to_numpy(int)}
    if study.spec.charlson:
        columns["charlson"] = members["charlson"].to_numpy(int)
    if study.spec.cohort.treated:
        columns["treated"] = members["treated"].to_numpy(int)
    return columns
