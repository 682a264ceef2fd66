"""What may be typed in a box."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

_LARGEST = 1e15
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True)
class Limits:
    """The closed range of numbers that a box takes."""

    low: float = -_LARGEST
    high: float = _LARGEST
    whole: bool = False

    @classmethod
    def of(cls, low: float, high: float) -> Limits:
        """The limits for a range whose ends may be infinite."""
        return cls(max(low, -_LARGEST), min(high, _LARGEST))

    def __str__(self) -> str:
        return f"a {'whole ' * self.whole}number {self.hint}".strip()

    @property
    def hint(self) -> str:
        """The limits that anyone could meet, such as "from 0 to 1". Empty if there are none."""
        low = "above 0" if 0 < self.low < 1e-300 else f"of {self.low:,.10g} or more"
        if self.high >= _LARGEST:
            return low if self.low > -_LARGEST else ""
        if self.low <= -_LARGEST:
            return f"of {self.high:,.10g} or less"
        return f"from {round(self.low, 300):,.10g} to {self.high:,.10g}"

    def parse(self, text: str) -> float:
        """The number that the text means. Raises ValueError with what to type instead."""
        if "," in text:  # 1,745 is two numbers, a thousand times apart, in different countries.
            raise ValueError("Use . for decimals and no thousands separator, as in 1234.5.")
        text = text.strip().replace("\u2212", "-")
        if text.endswith("%") and _NUMBER.fullmatch(share := text[:-1].strip()):
            raise ValueError(f"Write {text} as {float(share) / 100:.10g}.")
        value = float(text) if _NUMBER.fullmatch(text) else math.nan
        if not self.low <= value <= self.high or (self.whole and value % 1):
            raise ValueError(f"Enter {self}.")
        return int(value) if self.whole else value


ANY_NUMBER = Limits()
