"""Prepare a model's streams of random numbers for Sobol sampling.

Two things are decided here: which streams the strategies have in common, and which dimension of the
Sobol sequence each number takes. Both follow the model's structure, so that runs with other values
of its parameters share their numbers. Neither changes any patient's distribution.
"""

from microsim.model.sampling.dimensions import DIMENSIONS, for_sobol
from microsim.model.sampling.streams import INDEPENDENT, SOBOL, SobolStream, stream_of_draw

__all__ = ["DIMENSIONS", "INDEPENDENT", "SOBOL", "SobolStream", "for_sobol", "stream_of_draw"]
