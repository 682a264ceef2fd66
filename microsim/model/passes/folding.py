"""Put values in parameters' slots, and write parameters out where they are used."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from microsim.model.ir.expressions import Expression, ParameterValue, value_of
from microsim.model.ir.traversal import Root, rewritten
from microsim.numeric import Numeric


def fill_slots(root: Root, values: Mapping[str, Numeric]) -> Root:
    """The same element with these values for its parameters: each a number, or one for each
    draw."""
    nodes = {name: value_of(name, value) for name, value in values.items()}

    def filled(parameter: ParameterValue) -> Expression:
        given = parameter.is_slot and parameter.name in nodes
        return replace(parameter, operands=(nodes[parameter.name],)) if given else parameter

    return rewritten(root, ParameterValue, filled)


def fold_parameters(root: Root) -> Root:
    """The same element with each expression folded, so that nothing known is worked out twice."""
    return rewritten(root, Expression, lambda expression: expression.folded, stop=Expression)
