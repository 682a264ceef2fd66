"""The terms of the regression, which can be averaged out, and the choice among them.

A term is a curve in one parameter, or a product of such curves. Each is centred on a large sample
of the parameters, which is cheap because no patient is simulated for it. A term therefore averages
to 0 over any distribution that it involves, whatever is known of the other distributions.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, permutations

import numpy as np
from scipy import special

from microsim.numeric import Floats, Indices

Term = tuple[tuple[str, int], ...]
"""A product of curves, each given by its parameter and its number. Curve 0 is the straight line,
and the empty term is the constant."""

_KNOTS = (0.005, 0.995, 0.5, 0.12, 0.88, 0.03, 0.97, 0.3, 0.7)
"""The quantiles at which a natural cubic spline has its two ends, and then its inner knots in the
order in which they are added."""
_INTERACTING = 10
"""Products are tried among so many of the most influential parameters, and of each group's."""
_PREDICTIONS = 3
"""So many combinations of the linear predictions, at most, are offered as variables."""
_DRAWS_A_TERM, _MOST_TERMS = 5, 150
_DRAWS_TO_CHOOSE = 5000
"""Terms are chosen on at most this many draws. More would take longer, and find only terms that are
too small to matter."""
_FALSE_TERMS = 0.2
"""How many terms are expected to enter by chance."""
_FOLDS = 5
_ROUNDING = 1e-9
"""A term with less variance than this left is a combination of those already chosen."""


class Terms:
    """Works out terms, with a row for each draw and then for each point of the large sample."""

    def __init__(
        self,
        drawn: Mapping[str, Floats],
        sample: Mapping[str, Floats],
        distribution: Mapping[str, int],
    ) -> None:
        """`distribution` gives each parameter a number, which only related parameters share."""
        self.draws, self.distribution = len(next(iter(drawn.values()))), distribution
        self.curves = {name: _curves(drawn[name], sample[name]) for name in drawn}
        self.rows = self.draws + len(next(iter(sample.values())))

    def __call__(self, terms: Sequence[Term], rows: slice = slice(None)) -> Floats:
        """Return a column for each term.

        Its factor in each distribution is centred on the sample.
        """
        columns = np.ones((len(terms), len(range(self.rows)[rows])))
        for column, term in zip(columns, terms, strict=True):
            for number in self.distributions(term):
                related = (self.curves[n][i] for n, i in term if self.distribution[n] == number)
                factor = np.prod(list(related), axis=0)
                column *= factor[rows] - factor[self.draws :].mean()
        return columns.T

    def distributions(self, term: Term) -> set[int]:
        """Return the numbers of the distributions whose parameters the term involves."""
        return {self.distribution[name] for name, _ in term}

    def alone(self, names: Iterable[str], most: int | None = None) -> list[Term]:
        """Return a term for each curve of each of these parameters, or for its first `most`."""
        return [((name, i),) for name in names for i in range(len(self.curves[name][:most]))]

    def products(self, names: Iterable[str]) -> list[Term]:
        """Return the products to try among the first `_INTERACTING` of these parameters.

        They are of two or three straight lines, and of a line with another parameter's first
        spline.
        """
        names = [name for name in names if len(self.curves[name])][:_INTERACTING]
        lines = [(name, 0) for name in sorted(names)]
        bent = [((a, 0), (b, 1)) for a, b in permutations(names, 2) if len(self.curves[b]) > 1]
        return [*combinations(lines, 2), *(tuple(sorted(t)) for t in bent), *combinations(lines, 3)]

    def chosen(
        self, outcomes: Floats, groups: Iterable[Sequence[str]]
    ) -> tuple[list[Term], Floats]:
        """Return the terms that explain `outcomes`, which have a row for each draw, and residuals.

        A first forward selection finds the influential parameters, and a second adds products. The
        residuals are cross-validated: each is from terms that were chosen and fitted without its
        draw. Terms that suit a few unusual draws would otherwise hide how uncertain they are.
        """
        alone, draws = self.alone(self.curves), np.arange(self.draws)
        few = slice(min(self.draws, _DRAWS_TO_CHOOSE))
        first = _forward(self(alone, few), outcomes[few])
        influential = dict.fromkeys([*(alone[i][0][0] for i in first), *self.curves])
        products = (term for names in (influential, *groups) for term in self.products(names))
        terms = [*alone, *dict.fromkeys(products)]
        early = self(terms, few)

        def choose(rows: Indices) -> list[Term]:
            rows = rows[rows < len(early)]
            return [terms[i] for i in _forward(early[rows], outcomes[rows])]

        residuals = outcomes.copy()
        for fold in range(_FOLDS):
            out = draws % _FOLDS == fold
            design = self([(), *choose(draws[~out])], slice(self.draws))
            residuals[out] -= design[out] @ np.linalg.lstsq(design[~out], outcomes[~out], 1e-6)[0]
        return choose(draws), residuals


def basis_in(variables: Floats, outcomes: Floats) -> Floats:
    """Return a design matrix on which to regress `outcomes`, with a row for each of `variables`.

    Its columns are a constant, a line in each variable, and the curves and products that forward
    selection adds. The linear predictions of the outcomes count as variables too, since results
    often follow one combination, such as a difference between arms. `variables` may have more rows
    than `outcomes`, and those further rows take no part in the selection.
    """
    rows = slice(len(outcomes))
    variables = variables[:, np.ptp(variables[rows], axis=0) > 0]
    lines = _axes((centred := variables - variables.mean(axis=0)) / np.linalg.norm(centred, axis=0))
    lines = np.column_stack([np.ones(len(lines)), lines * np.sqrt(len(lines))])
    if not variables.size:
        return lines
    unit = np.linalg.qr(lines[rows])[0]
    if variables.shape[1] > 1:
        slopes = np.linalg.lstsq(lines[rows], outcomes)[0][1:]
        leading = _axes(slopes / (np.linalg.norm(slopes) or 1))[:, :_PREDICTIONS]
        variables = np.hstack([lines[:, 1:] @ leading, variables])
    named = {f"{number:03}": column for number, column in enumerate(variables.T)}
    early = {name: column[rows] for name, column in named.items()}
    terms = Terms(early, named, {name: number for number, name in enumerate(named)})
    offered = [*terms.alone(named), *terms.products(named)]
    chosen = _forward(*(a - unit @ (unit.T @ a) for a in (terms(offered, rows), outcomes)))
    return np.hstack([lines, terms([offered[i] for i in chosen], slice(terms.draws, None))])


def _curves(drawn: Floats, sample: Floats) -> Floats:
    """Return a row for each of a parameter's curves: a straight line, then ever finer splines.

    A row holds the curve at each draw and then at each point of the sample, over which the curves
    are orthonormal. They are straight beyond the outer knots, where there are few draws to hold a
    curve in place. A parameter that does not vary has none.
    """
    if not np.ptp(drawn) > 0 or not np.ptp(sample) > 0:
        return np.empty((0, len(drawn) + len(sample)))
    x = (np.concatenate([drawn, sample]) - sample.mean()) / sample.std()
    large = slice(len(drawn), None)
    low, high, *inner = np.quantile(x[large], _KNOTS)

    def bend(knot: float) -> Floats:
        cubic = np.clip(x - knot, 0, high - knot) ** 3 / (high - knot)
        return np.asarray(cubic + 3 * np.maximum(x - high, 0) * (x - knot))

    curves = [np.ones_like(x), x]
    for spline in (bend(low) - bend(knot) for knot in inner if low < knot < high):
        size = spline[large].std()
        for curve in curves:
            spline -= curve * np.mean(curve[large] * spline[large])
        if spline[large].std() > 1e-6 * size:
            curves.append(spline / spline[large].std())
    return np.array(curves[1:])


def _forward(candidates: Floats, outcomes: Floats) -> list[int]:
    """Return the columns of `candidates` that forward selection chooses, in that order.

    Each step adds the column that the residuals explain best, until an F test, allowing for the
    number of candidates, could put that down to chance. Every combination of the outcomes counts
    alike, however small it is. Otherwise what two close strategies share would drown what tells
    them apart.
    """
    count, chosen = len(outcomes), list[int]()
    outcomes = outcomes[:, np.ptp(outcomes, axis=0) > 0]
    candidates, outcomes = (a - a.mean(axis=0) for a in (candidates, outcomes))
    residuals = _axes(outcomes / np.linalg.norm(outcomes, axis=0))
    while candidates.size and len(chosen) < min(count // _DRAWS_A_TERM, _MOST_TERMS):
        axes, left = _axes(residuals), np.einsum("ij,ij->j", candidates, candidates)
        used, free = axes.shape[1], count - 1 - len(chosen) - axes.shape[1]
        explained = ((axes.T @ candidates) ** 2).sum(axis=0) / np.maximum(left, _ROUNDING * count)
        best = int(explained.round(9).argmax())  # Of equals the first, which is the simplest.
        if not used or free < 1:
            break
        chance = special.betainc(free / 2, used / 2, max(1 - explained[best], 0))
        if chance * candidates.shape[1] > _FALSE_TERMS:
            break
        chosen.append(best)
        unit = candidates[:, best] / np.sqrt(left[best])
        for matrix in (candidates, residuals):
            matrix -= np.outer(unit, unit @ matrix)
    return chosen


def _axes(columns: Floats) -> Floats:
    """Return an orthonormal basis for columns of about unit length.

    Directions with a singular value under 1e-7 are only rounding error, and are left out.
    """
    axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(axes[:, sizes > 1e-7])
