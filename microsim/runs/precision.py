"""How much longer a run must be for a given error of incremental net benefit."""

from __future__ import annotations

import math
from dataclasses import dataclass

from microsim.errors import InputError, Place
from microsim.model import Model
from microsim.numeric import POSITIVE
from microsim.outcomes import Moments
from microsim.outcomes.decision import Decision
from microsim.outcomes.incremental import comparisons
from microsim.runs.options import LongRunOptions
from microsim.scenario.schema import RunSettings

# With fewer independent units than these, an error that looks small may be luck.
FEWEST_DRAWS = 100
_FEWEST_PATIENTS = 1000
_FEWEST_REPLICATIONS = 10
_MOST = 1_000_000
_PLACE = Place(item="precision")


@dataclass(frozen=True)
class Precision:
    """A target for the standard error of the incremental net benefit between any two strategies, in
    money."""

    model: Model
    target: float

    def __post_init__(self) -> None:
        if not POSITIVE.holds(self.target):
            cause = f"the value is {self.target:g}"
            raise InputError.at(_PLACE, cause, f"Make it {POSITIVE.description}.")
        if self.model.threshold is None:
            raise InputError.at(_PLACE, "net benefit needs a threshold", "Give --threshold.")
        if len(self.model.compared) < 2:
            cause = "an increment needs two strategies to compare"
            raise InputError.at(_PLACE, cause, "Add one, or leave this option out.")

    @classmethod
    def asked(cls, model: Model, options: LongRunOptions) -> Precision | None:
        target = options.get("precision")
        return None if target is None else cls(model, target)

    def first_size(self, settings: RunSettings) -> RunSettings:
        """The settings with enough replications for their standard error to be believed."""
        fewest = math.ceil(_FEWEST_PATIENTS / settings.patients)
        fewest = _FEWEST_REPLICATIONS if self.model.common.interacts else fewest
        fewest = max(fewest, _FEWEST_REPLICATIONS) if self.model.stratified else fewest
        return settings.model_copy(update={"replications": max(settings.replications, fewest)})

    def reached(self, totals: Moments) -> float:
        """The largest standard error of incremental net benefit between any two strategies."""
        return float(comparisons(self.model, totals)["incremental_nmb_se"].max())

    def next_size(self, decision: Decision, size: int, unit: str) -> int | None:
        """The number of replications or draws to go on to, or None if `size` is enough.

        The standard error falls as 1 / sqrt(size). It is believed only once patients too rare to
        have been seen could not move a lead by more than twice the target, which falls as 1 / size.
        A step is at most tenfold, as the error is an estimate.
        """
        if (error := self.reached(decision.totals)) >= self.target:
            ratio = min(error / self.target, 1e9) ** 2
        elif (error := max(lead.unseen for lead in decision.leads.values()) / 2) >= self.target:
            ratio = error / self.target
        else:
            return None
        if size * ratio >= _MOST:
            cause = f"the error is {error:.3g}, and this would take {size * ratio:.2g} {unit}"
            raise InputError.at(_PLACE, cause, f"The limit is {_MOST:,}: ask for less precision.")
        return min(math.ceil(size * min(1.05 * ratio, 10)), _MOST)

    def record(self, totals: Moments) -> dict[str, dict[str, float]]:
        """The target and the error that was reached, as the manifest holds them."""
        return {"precision": {"target": self.target, "reached": self.reached(totals)}}
