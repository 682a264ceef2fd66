"""Families of time-to-event distributions, with the parameters of R's flexsurv.

Each has `hazard(t)`, `cumulative(t)`, `survival(t)` and `inverse(cumulative)`, which take numbers
or arrays. An instance may stand as a transition's `hazard`. In the formulas, T is the time to the
event, h the hazard, H the cumulative hazard, S = exp(-H) the survival, and Phi the standard normal
distribution function.
"""

import importlib
import pkgutil

from microsim.hazards.cure import MixtureCure
from microsim.hazards.family import Family
from microsim.hazards.forms import FAMILIES
from microsim.hazards.gamma import Gamma, GeneralisedGamma
from microsim.hazards.parametric import (
    Exponential,
    Fixed,
    Gompertz,
    LogLogistic,
    LogNormal,
    Weibull,
    WeibullPH,
)
from microsim.hazards.piecewise import LifeTable, Piecewise
from microsim.hazards.spline import Spline

# Every module here is imported, so a new one needs only `forms.family` to be known everywhere.
for _found in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_found.name}")
