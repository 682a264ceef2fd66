"""A scenario as typed objects. Their fields are the keys of the YAML file.

They check shape only. Names, expressions and ranges are checked when a `Model` is built.
"""

from microsim.scenario.schema.appraisal import Appraisal, Severity
from microsim.scenario.schema.basics import TableFile
from microsim.scenario.schema.cohort import Cohort
from microsim.scenario.schema.cycle import Cycle, Weights
from microsim.scenario.schema.hazard import Hazard, SplicePart
from microsim.scenario.schema.inputs import Attribute, Joint, Parameter, ParameterTable, Tracker
from microsim.scenario.schema.measure import Measure
from microsim.scenario.schema.process import (
    Case,
    Destination,
    Effects,
    Event,
    OnDeath,
    Process,
    Schedule,
    Shares,
    State,
    SurvivalCurve,
    Transition,
    UntilAge,
)
from microsim.scenario.schema.resources import Arrivals, Resource, Supply
from microsim.scenario.schema.scenario import (
    FORMAT,
    Discount,
    DiscountSteps,
    Orderings,
    Outcome,
    Planned,
    RunSettings,
    Scenario,
    Strategy,
)
from microsim.scenario.schema.table import Table
from microsim.scenario.schema.tree import Node
from microsim.scenario.schema.visits import Visits
