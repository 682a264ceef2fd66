"""Which transitions a state diagram plays down, and where its states and arrows go.

Graphviz's `dot` places the states in ranks and routes the arrows round them. Lengths are in points.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from microsim.errors import InputError, Place, install_hint
from microsim.numeric import Floats

Arrow = tuple[str, str]
Size = tuple[float, float]

RARE = 0.2
"""In a crowded diagram, a transition is rare if it is at most this share of those out of its
state."""
_CROWDED = 16
"""A diagram with more arrows than this is crowded, and plays down the rare and the shared ones."""
_FEWEST_SHARING, _SHARING = 4, 0.65
"""A state is shared if at least so many states lead to it, and at least this share of those that
can be left."""
_ARROWHEAD = 0.7


@dataclass(frozen=True)
class Layout:
    """Each state's centre and each transition's route, within (0, 0) to `size`."""

    size: Size
    centres: dict[str, Floats]
    routes: dict[Arrow, Floats]
    """The points of joined cubic Bezier curves, from the source, and then the arrow's tip."""


def shared_states(arrows: Collection[Arrow], starts: Collection[str]) -> list[str]:
    """Return the final states of a crowded diagram that most others lead to, such as death.

    A shared state leads only to other shared states, and is listed before those.
    """
    arrows = [(source, target) for source, target in arrows if source != target]
    if len(arrows) <= _CROWDED:
        return []
    needed = max(_FEWEST_SHARING, _SHARING * len({source for source, _ in arrows}))
    ways_in = Counter(target for _, target in arrows)
    common = [state for state, count in ways_in.items() if count >= needed and state not in starts]
    shared: list[str] = []
    while last := [
        state
        for state in common
        if state not in shared and all(to in shared for source, to in arrows if source == state)
    ]:
        shared = last + shared
    return shared


def rare_arrows(arrows: Mapping[Arrow, float], shown: Collection[Arrow]) -> set[Arrow]:
    """Return those of the `shown` arrows that a crowded diagram draws pale.

    `arrows` gives the frequency of every transition. The commonest arrow into a state and the
    commonest out of it are never rare.
    """
    if len(shown) <= _CROWDED:
        return set()
    leaving = defaultdict[str, float](float)
    for (source, _), frequency in arrows.items():
        leaving[source] += frequency
    ranked = sorted(shown, key=arrows.__getitem__)
    commonest = {arrow for end in (0, 1) for arrow in {m[end]: m for m in ranked}.values()}
    return {m for m in shown if m not in commonest and arrows[m] <= RARE * leaving[m[0]]}


class NoGraphviz(InputError):
    """pygraphviz has no wheel for some platforms, and microsim is installed there without it."""


def lay_out(
    boxes: Mapping[str, Size],
    arrows: Mapping[Arrow, float],
    starts: Collection[str],
    rare: Collection[Arrow],
    across: bool,
) -> Layout:
    """Place the boxes in ranks that run `across` the page or down it, and route the arrows.

    The more frequent arrows are kept shorter, and the `rare` ones play no part in placing the
    boxes. Raises `NoGraphviz` if pygraphviz cannot be loaded.
    """
    try:
        from pygraphviz import AGraph
    except ImportError:
        cause = "the state diagram needs pygraphviz, which is missing or cannot be loaded"
        remedy = f"On Windows, it needs the x64 build of Python. {install_hint('pygraphviz>=2')}"
        raise NoGraphviz.at(Place(), cause, remedy) from None
    # With no text to measure, Graphviz loads no fonts, and no user's words are read as DOT.
    graph = AGraph(string='digraph { node [label="" shape=box fixedsize=true] }')
    graph.graph_attr.update(rankdir="LR" if across else "TB", nodesep=0.35, ranksep=0.55)
    numbers = {state: str(number) for number, state in enumerate(boxes)}
    for state, (width, height) in boxes.items():
        graph.add_node(numbers[state], width=width / 72, height=height / 72)
    entered = {target for source, target in arrows if source != target}
    graph.add_subgraph(
        [n for s, n in numbers.items() if s in starts and s not in entered], rank="source"
    )
    common = {arrow: frequency for arrow, frequency in arrows.items() if arrow not in rare}
    backward, most = (
        _backward(common, [s for s in boxes if s in starts]),
        max(arrows.values(), default=0) or 1,
    )

    def add(arrow: Arrow) -> None:
        graph.add_edge(
            *(numbers[state] for state in (arrow[::-1] if arrow in backward else arrow)),
            key=">".join(numbers[state] for state in arrow),
            dir="back" if arrow in backward else "forward",
            weight=1 + round(2 * arrows[arrow] / most),
            arrowsize=_ARROWHEAD,
        )

    for arrow in common:
        add(arrow)
    graph.layout("dot")
    if rare:
        for arrow in (arrow for arrow in arrows if arrow in rare):
            add(arrow)
        graph.graph_attr.update(splines=True, esep="+6", sep="+8")
        graph.layout("nop2")  # It moves nothing, and routes the new arrows round the states.
    left, bottom, right, top = map(float, graph.graph_attr["bb"].split(","))
    corner = np.array([left, bottom])
    centres = {s: _points(graph.get_node(n).attr["pos"])[0] - corner for s, n in numbers.items()}
    states, routes = list(boxes), {}
    for edge in graph.edges():
        source, target = (states[int(number)] for number in edge.name.split(">"))
        tip, *curve = _points(edge.attr["pos"]) - corner
        routes[source, target] = np.array(
            [*curve[:: -1 if (source, target) in backward else 1], tip]
        )
    graph.close()
    return Layout((right - left, top - bottom), centres, routes)


def _backward(arrows: Mapping[Arrow, float], starts: list[str]) -> set[Arrow]:
    """Return the arrows that run against the course of the disease: the rarest in each circuit.

    A circuit through a start state is broken on the way back into that state. Start states follow
    each other in the order of the file.
    """

    def returns(source: str, target: str) -> bool:
        return target in starts and source not in starts[: starts.index(target)]

    follows: dict[str, set[str]] = {state: {state} for arrow in arrows for state in arrow}
    backward = set()
    for source, target in sorted(arrows, key=lambda m: (returns(*m), -arrows[m])):
        if source != target and source in follows[target]:
            backward.add((source, target))
            continue
        for later in follows.values():
            if source in later:
                later |= follows[target]
    return backward


def _points(text: str) -> Floats:
    """Return the points in a Graphviz position, with a row for each.

    Graphviz writes "x,y x,y ...", and puts an arrow's tip first, as "e,x,y" or "s,x,y".
    """
    return np.array([point.split(",")[-2:] for point in text.split()], dtype=float)
