"""An uncertain input, as a quantile function of independent uniform numbers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from microsim.numeric import Floats


@dataclass(frozen=True, eq=False)
class Uncertain:
    """One parameter, or several that are drawn together."""

    label: str
    names: tuple[str, ...]
    values: Floats
    """Each name's value in the base case."""
    distribution: str
    quantile: Callable[[Floats], Floats]
    """This turns uniform numbers into values. Both have a row for each name and a column a draw."""
    fault: str | None = None
    """Why it cannot be drawn, if it cannot."""
    moved: Callable[[int, Floats], Floats] | None = None
    """The function behind `one_way`, where there are several names."""
    faulty: Callable[[Floats], bool] | None = None
    """If a draw can give an invalid hazard, this tests whether any of those given does."""
    held: frozenset[str] = frozenset()
    """The names that have been given other values since, and so are no longer drawn with it."""

    @classmethod
    def undrawable(cls, label: str, fault: str) -> "Uncertain":
        """Stands for estimates that a run can use, but that a PSA must refuse for this reason."""
        return cls(label, (), np.array([]), "", np.asarray, fault)

    @property
    def drawn(self) -> tuple[str, ...]:
        """The names whose values it gives."""
        return tuple(name for name in self.names if name not in self.held)

    def one_way(self, index: int, probabilities: Floats) -> Floats:
        """The values, a column for each probability, when one name is at its marginal quantiles."""
        if self.moved:
            return self.moved(index, probabilities)
        return np.broadcast_to(self.quantile(probabilities[None]), (1, len(probabilities)))

    def invalid(self, draws: Floats) -> NDArray[np.bool_]:
        """Which draws are faulty. They are usually few, and so are found by halving."""
        count = draws.shape[1]
        if not (self.faulty and self.faulty(draws)):
            return np.zeros(count, bool)
        if count == 1:
            return np.ones(1, bool)
        return np.concatenate([self.invalid(half) for half in np.array_split(draws, 2, axis=1)])
