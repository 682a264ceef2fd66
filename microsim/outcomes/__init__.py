"""Turn patients' histories into life-years, QALYs, costs and curves, as sums that can be added up
block by block."""

from microsim.outcomes.curves import time_grid
from microsim.outcomes.moments import Moments
from microsim.outcomes.summary import ArmSummary, Sum, summarise
from microsim.outcomes.valuation import TOTALS

__all__ = ["TOTALS", "ArmSummary", "Moments", "Sum", "summarise", "time_grid"]
