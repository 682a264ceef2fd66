"""Most keys that take a number also take an expression, such as `0.02 * (age > 70)`.

An expression is parsed into arithmetic, and can never run code. Inside `{ }`, put quotes round
one that holds a comma.

The operators are `+`, `-`, `*`, `/`, `//` (division rounded down), `%` (the remainder) and `**`
(a power); the comparisons `<`, `<=`, `>`, `>=`, `==` and `!=`; `and`, `or` and `not`; and
`a if condition else b`. True is 1 and false is 0, so a condition can be multiplied.

A name is a parameter, an attribute or a tracker. A process's name gives its present state, as in
`liver == "decompensated"` or `liver in ("hepatitis", "cirrhosis")`. Each of the scenario's `tables`
is called like a function.

Parameters and trackers may hold text, to compare (`drug == "A"`) or to look up in a table. As a
whole value, text needs no quotes if it is in a table, is a state or a category, or is among the
`choices`.
"""

from microsim.model.ir.operators import OPERATORS

FUNCTIONS = {
    **{
        f"{n}({', '.join(o.arguments)})": o.description for n, o in OPERATORS.items() if o.arguments
    },
    "entry_time(process)": "`entry_time` for the present state of the named process.",
    "entry_age(process)": "`entry_age` for the present state of the named process.",
    "time_in_state(process)": (
        "`time_in_state` for the present state of the named process. It is a running clock. In a "
        "cycle model, it is 0 in the first cycle that sees the state."
    ),
}
"""Every function by the way it is called, besides random draws and tables."""

CLOCK_NAMES = {
    "time": "The time since the patient's start. It is a running clock.",
    "current_age": (
        "The patient's age now, in years. It is a running clock, while the attribute `age` is the "
        "age at the start."
    ),
    "entry_time": "The `time` at which the patient entered their present state.",
    "entry_age": "The patient's age when they entered their present state, in years.",
    "time_in_state": "The time since the patient entered that state. It is a running clock.",
    "calendar_year": (
        "With `start_year`, the calendar year now, with its fraction. It is a running clock, and "
        "allows for a patient's arrival. A parameter, attribute or tracker of this name hides it."
    ),
    "arrival_time": (
        "In an open population, the calendar time at which the patient arrived. It is negative in "
        "the warm-up, and attributes can read it."
    ),
}
"""Times are in the scenario's `time_unit`."""

ON_CLOCKS = """\
Times are in `time_unit`. The present state is that of the process in which the expression is
written, or else of the first process.

A utility, a cost rate, a hazard ratio or a `when` may read a running clock. A hazard's own
parameters and a queue may not. For a value that jumps, compare or round the clock itself, as in
`time < 2` or `floor(current_age)`, or a curve of it that moves only one way, as in `size *
exp(growth * time) > 5`. A curve that reads the clock twice may rise and fall, and is refused.
Comparisons, `floor`, `//` and `%` forgive rounding errors in a clock or a tracker, to one part in a
billion."""

ON_DRAWS = """\
These functions draw a random number for the patient. Only attributes, trackers' first values, `set`
and lump sums may use them. `mean` and `sd` are on the natural scale. For an uncertain input, give a
parameter a `distribution` instead."""
