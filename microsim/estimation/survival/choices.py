"""The families that a user can ask for, such as `weibull`, `spline:2:odds` or `piecewise:1:5`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import cast, get_args

import numpy as np

from microsim.errors import InputError, Place, suggest
from microsim.estimation.newton import NotConverged
from microsim.estimation.survival.sample import Sample
from microsim.estimation.weights import quantiles
from microsim.hazards.cure import CureForm
from microsim.hazards.forms import FORMS, Form, standard_forms
from microsim.hazards.piecewise import PiecewiseForm
from microsim.hazards.spline import Link, SplineForm

STANDARD_SET = (
    "exponential",
    "weibull",
    "gompertz",
    "lognormal",
    "loglogistic",
    "gamma",
    "gengamma",
)
"""These are the seven families of NICE's guidance. weibull_ph is the same curve as weibull."""
SPLINES = ("spline:1", "spline:2", "spline:3", "spline:4")
"""These join the default families with external evidence, which can settle later turns."""
MAX_KNOTS, MAX_CUTS = 10, 30
_USAGE = {
    "spline": f"spline:KNOTS or spline:KNOTS:LINK, with 0 to {MAX_KNOTS} inner knots and a link "
    "of hazard, odds or normal",
    "piecewise": f"piecewise:TIME:TIME, with up to {MAX_CUTS} rising times above 0",
    "mixture_cure": f"mixture_cure:FAMILY, with one of {', '.join(standard_forms())}",
}


@dataclass(frozen=True)
class Choice:
    """Holds one family that the user asked for, with any settings."""

    name: str
    """It is the family and its settings as they appear in tables, such as spline:2."""
    family: str
    knots: int = 1
    link: Link = "hazard"
    cuts: tuple[float, ...] = ()
    uncured: str = "weibull"

    def form(self, sample: Sample) -> Form:
        """Give the form to fit, with knots and unstated cuts at quantiles of the event times."""
        times, counts = sample.midpoints[sample.events], sample.patients[sample.events]
        if self.family == "spline":
            knots = quantiles(np.log(times), counts, np.linspace(0, 1, self.knots + 2))
            if np.any(np.diff(knots) < 1e-9):
                raise NotConverged("the events come at too few distinct times for these knots")
            return SplineForm(knots.tolist(), self.link)
        if self.family == "piecewise":
            cuts = self.cuts or np.unique(quantiles(times, counts, np.arange(1, 4) / 4)).tolist()
            return PiecewiseForm((0.0, *cuts))
        return CureForm(self.uncured) if self.family == "mixture_cure" else FORMS[self.family]


def parse_choices(names: str | Sequence[str] | None) -> list[Choice]:
    """Read the families that --family names. None, or `standard`, means the standard seven."""
    texts = [names] if isinstance(names, str) else names or ["standard"]
    parts = [part.strip().casefold() for text in texts for part in text.split(",")]
    expanded = [n for part in parts for n in (STANDARD_SET if part == "standard" else [part])]
    return [_parse(name) for name in dict.fromkeys(expanded)]


def _parse(name: str) -> Choice:
    family, *settings = name.split(":")
    place = Place(item=f"--family {name}")
    if family not in FORMS:
        raise InputError.at(place, f"unknown family '{family}'", suggest(family, FORMS))
    if not settings:
        return Choice(name, family)
    if family == "spline" and settings[0] in map(str, range(MAX_KNOTS + 1)):
        link = ":".join(settings[1:]) or "hazard"
        if link in get_args(Link):
            return Choice(name, family, knots=int(settings[0]), link=cast("Link", link))
    if family == "mixture_cure" and ":".join(settings) in standard_forms():
        return Choice(name, family, uncured=settings[0])
    if family == "piecewise" and all(s.replace(".", "", 1).isdecimal() for s in settings):
        cuts = tuple(map(float, settings))
        if len(cuts) <= MAX_CUTS and all(a < b for a, b in pairwise((0, *cuts, np.inf))):
            return Choice(name, family, cuts=cuts)
    remedy = f"Write {_USAGE.get(family, f'{family} alone')}."
    raise InputError.at(place, "these settings are not understood", remedy)
