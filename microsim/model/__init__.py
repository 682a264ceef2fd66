"""A scenario compiled and checked: the `Model`, and the ways to load, change and save one."""

from microsim.model.loading import build, load
from microsim.model.model import Model

__all__ = ["Model", "build", "load"]
