"""Checks of the arguments that several analyses take."""

from microsim.errors import InputError, Place


def checked_draws(draws: float, fewest: int, most: int, advice: str = "") -> int:
    """Return the number of draws. Raises `InputError` unless it is a whole number in the range."""
    if not (fewest <= draws <= most and draws % 1 == 0):
        remedy = f"Give from {fewest} to {most:,}. {advice}".strip()
        raise InputError.at(Place(item="draws"), f"the value is {draws}", remedy)
    return int(draws)
