"""Checked stays, with what follows from them: the states, the deaths and the endpoints."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, Problem, listing, suggest
from microsim.estimation.propensity import Propensity
from microsim.estimation.survival.design import Design
from microsim.estimation.survival.sample import Sample
from microsim.estimation.transitions.covariates import StayTerms
from microsim.estimation.transitions.stays import named_like_death, tidied
from microsim.estimation.weights import Clusters, RowWeights
from microsim.model.compile.size import MAX_PARTS
from microsim.numeric import Floats, Indices


@dataclass(frozen=True, eq=False)
class Histories:
    """Holds the patients' checked stays, in order of patient and time, and their covariates."""

    file: str
    stays: pd.DataFrame
    """It has the columns of `read_stays`, and `weight` if errors are to be robust."""
    design: Design
    """It has a row for each stay, and its `by` is the treatment arm."""
    deaths: tuple[str, ...]
    terms: StayTerms = field(default_factory=StayTerms)
    propensity: Propensity | None = None
    """It is the model of the arms from which the weights come, if there is one."""

    def only(self, positions: Indices, patients: Indices | None = None) -> Histories:
        """Keep the stays at `positions`, and number their patients afresh from 0.

        `patients` may give each kept stay a new patient, as when rows are repeated.
        """
        stays = self.stays.iloc[positions].reset_index(drop=True)
        stays["patient"] = pd.factorize(stays["patient"] if patients is None else patients)[0]
        return replace(self, stays=stays, design=self.design.rows(positions))

    @property
    def weighted(self) -> bool:
        return "weight" in self.stays

    @cached_property
    def patient_weights(self) -> Floats:
        """Give each patient's weight, scaled so that they sum to the effective sample size."""
        if not self.weighted:
            return np.ones(len(self.first))
        weights = RowWeights(self.first["weight"].to_numpy(), robust=True)
        return weights.values / weights.per_patient

    @property
    def propensity_scores(self) -> Floats | None:
        return self.propensity.scores if self.propensity else None

    def stays_in(self, state: str) -> pd.DataFrame:
        return self.stays[self.stays["from"] == state]

    @cached_property
    def next_states(self) -> dict[str, list[str]]:
        """Map each state to those to which a patient was seen to go from it.

        States are in their usual order within a history, with deaths last.
        """
        stays = self.stays
        step = stays.groupby("patient").cumcount()
        places = pd.concat([step.set_axis(stays["from"]), (step + 1).set_axis(stays["to"])])
        order = places.groupby(level=0).mean().sort_values(kind="stable").index
        states = sorted(order, key=lambda state: state in self.deaths)
        seen = set(zip(stays["from"], stays["to"], strict=True))
        return {origin: [s for s in states if (origin, s) in seen] for origin in states}

    @cached_property
    def first(self) -> pd.DataFrame:
        """Give each patient's first stay, indexed by its position in `stays`."""
        return self.stays.drop_duplicates("patient")

    @property
    def start_counts(self) -> pd.Series:
        """Count the patients in each state at time 0, by any weights."""
        return counts_of(self.first.query("start == 0"), "from")

    @property
    def dead_ends(self) -> list[str]:
        """List the living states that nobody was seen to leave."""
        return [
            s for s, targets in self.next_states.items() if not targets and s not in self.deaths
        ]

    def cautions(self) -> list[Problem]:
        """Warn of late entry and of dead ends, and refuse data with nobody followed from time 0."""
        place, found = Place(self.file), []
        late = int((self.first["start"] > 0).sum())
        if late == len(self.first):
            remedy = "Count time from the start of the study, or use --clock reset."
            raise InputError.at(place, "no patient is followed from time 0", remedy)
        if late:
            cause = (
                f"{late:,} patients enter after time 0, so they are used only to fit the hazards"
            )
            found.append(Problem(place, cause, "The start states and validation leave them out."))
        if self.dead_ends:
            cause = f"nobody leaves {listing(self.dead_ends)}, so patients there will never die"
            found.append(Problem(place, cause, "Add transitions to the scenario, or give --death."))
        return found

    def arms(self) -> Iterator[tuple[str, pd.DataFrame]]:
        for index, arm in enumerate(self.design.levels):
            yield arm, self.stays[self.design.strata == index]

    def sample(self, origin: str, target: str | None, reset: bool) -> Sample:
        """Give the stays in `origin`, with a transition to `target` (None: to any) as the event.

        With `reset`, time counts from the start of each stay.
        """
        chosen = (self.stays["from"] == origin).to_numpy()
        stays = self.stays[chosen]
        entry, time = stays["start"].to_numpy(), stays["stop"].to_numpy()
        if reset:
            entry, time = 0 * entry, tidied(time - entry)
        happened = stays["to"].notna() if target is None else stays["to"] == target
        sample = Sample(entry, time, np.where(happened, time, np.inf), self.design.rows(chosen))
        if self.weighted:
            sample = replace(sample, weights=RowWeights(stays["weight"].to_numpy(), robust=True))
        if self.weighted or stays["patient"].duplicated().any():
            clusters = Clusters(stays["patient"].to_numpy(), self.propensity_scores)
            sample = replace(sample, clusters=clusters)
        return sample

    def endpoints(self, stays: pd.DataFrame) -> pd.DataFrame:
        """Give the times to death and to leaving the first state, of those followed from 0."""
        first = stays.drop_duplicates("patient").set_index("patient")
        last = stays.drop_duplicates("patient", keep="last").set_index("patient")
        moved = stays[stays["to"].notna() & (stays["to"] != stays["from"])]
        moves = moved.drop_duplicates("patient").set_index("patient")["stop"].reindex(last.index)
        columns = {
            "time": last["stop"],
            "event": last["to"].isin(self.deaths).astype(int),
            "first_move_time": moves.fillna(last["stop"]),
            "first_move": moves.notna().astype(int),
        }
        return pd.DataFrame(columns)[first["start"] == 0]


def counts_of(stays: pd.DataFrame, column: str) -> pd.Series:
    """Count the stays with each value of `column`, the commonest first.

    Weights are scaled so that they sum to their effective sample size.
    """
    if "weight" not in stays:
        return stays[column].value_counts()
    stays = stays.dropna(subset=column)
    weights = RowWeights(stays["weight"].to_numpy(), robust=True)
    return stays.groupby(column)["weight"].sum().sort_values(ascending=False) / weights.per_patient


def check_size(stays: pd.DataFrame, file: str) -> None:
    """Refuse, before any fit, histories whose scenario would be too large to load."""
    moves = len(stays[["from", "to"]].dropna().drop_duplicates())
    states = len({*stays["from"], *stays["to"].dropna()})
    if states + moves > MAX_PARTS:
        cause = (
            f"{states:,} states and {moves:,} transitions pass the limit of {MAX_PARTS:,} in all"
        )
        raise InputError.at(Place(file), cause, "Check the columns of states, or merge some.")


def death_states(stays: pd.DataFrame, stated: Sequence[str], file: str) -> tuple[str, ...]:
    """Give the stated deaths, or the final states named like one, or the only final state."""
    reached, left = set(stays["to"].dropna()), set(stays["from"][stays["to"].notna()])
    final, place = sorted(reached - left), Place(file)
    for state in stated:
        if state not in final:
            cause = f"patients leave '{state}'" if state in left else f"nobody moves to '{state}'"
            remedy = suggest(state, final) if final else "Leave out --death."
            raise InputError.at(place, f"{cause}, so it is not a death state", remedy)
    named = [state for state in final if named_like_death(state)]
    unfollowed = [state for state in final if state not in set(stays["from"])]
    if not (stated or named) and len(unfollowed) > 1:
        cause = f"it is unclear which of {listing(unfollowed)} are deaths"
        remedy = "Name each with --death, and any code for censoring with --censored."
        raise InputError.at(place, cause, remedy)
    return tuple(stated or named or unfollowed)
