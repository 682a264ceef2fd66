"""The states of a process, laid out in the direction of the disease."""

from __future__ import annotations

import textwrap
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Polygon
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from microsim.analyses.base_case import diagram_layout
from microsim.analyses.base_case.diagram_layout import RARE, Arrow, Layout, NoGraphviz, Size
from microsim.analyses.base_case.tables import RunTables
from microsim.analyses.specification.processes import influences
from microsim.errors import InputError, Place, suggest
from microsim.model import Model
from microsim.model.labels import state_label
from microsim.numeric import Floats
from microsim.report.page import Block, Picture, Text
from microsim.report.style import GREY, colour, label
from microsim.scenario.schema.tree import ALONE

# Lengths are in points.
_FONT, _PAGE_WIDTH, _MARGIN, _GAP = 9.5, 690, 12, 46
_EVENT_FONT, _LINE = 8.0, 1.25
_MOST_EVENTS = 6
"""A state's box lists its events in at most this many lines."""
_SMALLEST_ACROSS = 0.85
"""A diagram runs down the page if it would have to shrink more than this to run across."""
_PLAIN = 9
"""The `busiest` at which an arrow with a frequency of 1 has an ordinary width."""
_PARTITIONED = (
    "This is a partitioned survival model: its curves give the share of patients in each state, "
    "so the arrows are not estimates of transitions."
)
_INFLUENCES = (
    "How the processes affect one another. A patient is in one state of each process at once, and "
    "a death in any ends them all. An arrow leads to a process whose risks, costs or utilities "
    "depend on the box at its tail."
)
_TRACKERS = "A yellow box holds values that the patient remembers, and that a process changes."


def diagram_pictures(run: RunTables) -> list[Block]:
    """Return a diagram of each process, and one of how the processes affect each other.

    If Graphviz cannot be loaded, a note that says so is returned in their place.
    """
    processes = run.model.scenario.processes
    try:
        diagrams = [_Diagram.of(run, name) for name in processes]
        overview = _Diagram.of_influences(run.model)
    except NoGraphviz as error:
        return [Text(f"No diagram is shown: {error}", "note")]
    pictures, said = list[Block](), set[str]()
    for number, (diagram, process) in enumerate(zip(diagrams, processes.values(), strict=True), 1):
        key = diagram.key() + [_PARTITIONED] * bool(process.partitioned)
        notes = [note for note in key if note not in said]
        said.update(notes)
        caption = [f"The states of the process {diagram.title}.", process.description, *notes]
        pictures.append(
            Picture(f"diagram_{number}", diagram.figure(), " ".join(filter(None, caption)))
        )
    if overview:
        said_of_all = f"{_INFLUENCES} {_TRACKERS}" if overview.trackers else _INFLUENCES
        pictures.append(Picture("diagram_processes", overview.figure(), said_of_all))
    return pictures


def plot_diagram(run: RunTables, process: str, ax: Axes) -> Axes:
    """Draw a process's states, with wider arrows for more frequent transitions."""
    _Diagram.of(run, process).draw(ax)
    return ax


@dataclass(frozen=True)
class _Diagram:
    """A diagram that has been laid out. Its lengths are in points."""

    title: str
    texts: dict[str, str]
    events: dict[str, list[str]]
    """For each state, the lines of text that list its events."""
    boxes: dict[str, Size]
    starts: set[str]
    deaths: set[str]
    arrows: dict[Arrow, float]
    """The number of each transition per patient, averaged over the strategies."""
    rare: set[Arrow]
    shared: list[str]
    """The states that most others lead to. They stand in a row under a frame round the other
    states, each with one arrow from the frame."""
    layout: Layout
    busiest: float
    """The frequency that has the widest arrow. It is the same in all of a model's diagrams."""
    trackers: Collection[str] = ()
    """The names of the boxes that stand for trackers."""

    @classmethod
    def of(cls, run: RunTables, process: str) -> _Diagram:
        """Lay out one process, across the page unless it is too wide and is narrower downwards."""
        names = list(run.model.scenario.processes)
        if process not in names:
            raise InputError.at(Place(), f"unknown process '{process}'", suggest(process, names))
        versions = [arm.processes[names.index(process)] for arm in run.model.arms]
        states = versions[0].states
        starts = {states[target].name for version in versions for target in version.start.targets}
        counts = run.event_counts.groupby(["process", "from", "to"], sort=False)["per_patient"]
        moves = {
            (owner, source, target): frequency
            for (owner, source, target), frequency in (counts.sum() / len(versions))
            .to_dict()
            .items()
            if target in run.model.scenario.processes[owner].states  # Not an event.
        }
        arrows = {(a, b): frequency for (own, a, b), frequency in moves.items() if own == process}
        busiest = max(moves.values(), default=0)
        if run.model.scenario.processes[process].partitioned:
            # Its curves say nothing of how often each transition is made, so all are drawn alike.
            arrows, busiest = dict.fromkeys(arrows, 1.0), _PLAIN

        stated = dict(run.model.scenario.processes[process].states)
        if not run.model.horizon:  # A tree alone ends at its leaves.
            stated = {name: s for name, s in stated.items() if name != ALONE["tree"]["start"]}
            arrows = {arrow: frequency for arrow, frequency in arrows.items() if arrow[1] in stated}
        texts = {name: _wrapped(spec.label or _own(name, stated)) for name, spec in stated.items()}
        events = {name: _listed(spec.events) for name, spec in stated.items()}
        boxes = {name: _box(text, events[name]) for name, text in texts.items()}
        shared = diagram_layout.shared_states(arrows, starts)
        framed = {name: box for name, box in boxes.items() if name not in shared}
        shown = {arrow: frequency for arrow, frequency in arrows.items() if arrow[1] in framed}
        rare = diagram_layout.rare_arrows(arrows, shown)
        layout = diagram_layout.lay_out(framed, shown, starts, rare, across=True)
        if layout.size[0] * _SMALLEST_ACROSS > _PAGE_WIDTH:
            down = diagram_layout.lay_out(framed, shown, starts, rare, across=False)
            layout = min(layout, down, key=lambda option: option.size[0])
        deaths = {state.name for state in states if state.death}
        return cls(
            process, texts, events, boxes, starts, deaths, arrows, rare, shared, layout, busiest
        )

    @classmethod
    def of_influences(cls, model: Model) -> _Diagram | None:
        """Lay out a box for each process, and for the trackers that pass between processes.

        Returns None if no process reads anything of another.
        """
        arrows, carried = dict[Arrow, float](), dict[str, str]()
        for reader, others in influences(model).items():
            for other, things in others.items():
                if "state" in things:
                    arrows[other, reader] = 1.0
                if names := ", ".join(sorted(set(things) - {"state"})):
                    carried[box := f"<{names}>"] = names
                    arrows |= {(other, box): 1.0, (box, reader): 1.0}
        if not arrows:
            return None
        processes = model.scenario.processes
        texts = {name: _wrapped(name.replace("_", " ")) for name in processes}
        texts |= {box: _wrapped(names) for box, names in carried.items()}
        states: dict[str, list[str]] = {
            name: _listed([state_label(model, name, state) for state in process.states])
            for name, process in processes.items()
        } | {box: [] for box in carried}
        boxes = {name: _box(text, states[name]) for name, text in texts.items()}
        layout = diagram_layout.lay_out(boxes, arrows, (), (), across=False)
        title = "How the processes affect one another"
        return cls(
            title, texts, states, boxes, set(), set(), arrows, set(), [], layout, _PLAIN, carried
        )

    def figure(self) -> Figure:
        """Return a new figure that is just large enough to hold the diagram without shrinking."""
        width, height = np.ptp(self.limits, axis=1)
        figure = Figure(figsize=(max(width, 300) / 72, (height + 24) / 72))
        self.draw(figure.add_axes((0, 0, 1, height / (height + 24))))
        return figure

    def key(self) -> list[str]:
        """Return the sentences that explain the marks which this diagram uses."""
        notes = {
            "Start states have a heavy edge and death states are grey.": True,
            "Wider arrows are more frequent transitions.": len(set(self.arrows.values())) > 1,
            "The events that can happen within a state are listed under its name.": any(
                self.events.values()
            ),
            "No patient made a transition that is dotted.": not all(
                self.arrows[m] for m in self.layout.routes
            ),
            f"Pale arrows take at most {RARE:.0%} of those who leave a state.": self.rare,
            "An arrow from the frame stands for one from each state in it.": self.shared,
        }
        return [note for note, applies in notes.items() if applies]

    @property
    def centres(self) -> dict[str, Floats]:
        """The centre of each state's box. The shared states are spread evenly under the frame."""
        if not self.shared:
            return self.layout.centres
        step = self._width / len(self.shared)
        left = (self.layout.size[0] - self._width) / 2 + max(
            self.boxes[s][0] for s in self.shared
        ) / 2
        level = -_MARGIN - _GAP - max(self.boxes[name][1] for name in self.shared) / 2
        row = {name: np.array([left + n * step, level]) for n, name in enumerate(self.shared)}
        return self.layout.centres | row

    @property
    def _width(self) -> float:
        """The width of the framed states or of the row of shared ones, whichever is greater."""
        widest = max((self.boxes[name][0] for name in self.shared), default=0)
        return max(self.layout.size[0], len(self.shared) * max(widest + _GAP, 130))

    @property
    def limits(self) -> Floats:
        """The extent of the whole drawing, as [[left, right], [bottom, top]]."""
        width, height = self.layout.size
        side, bottom = (self._width - width) / 2 + 1.5 * _MARGIN, -1.5 * _MARGIN
        if self.shared:
            bottom = min(self.centres[name][1] - self.boxes[name][1] / 2 for name in self.shared)
            bottom -= _GAP * (0.8 if any(m[0] in self.shared for m in self.arrows) else 0.2)
        return np.array([[-side, width + side], [bottom, height + 1.5 * _MARGIN]])

    def draw(self, ax: Axes) -> None:
        """Draw the diagram in the middle of the axes.

        It shrinks, text and all, if they are small.
        """
        pixels = np.multiply(ax.get_position(original=True).size, ax.figure.bbox.size)
        room = pixels * 72 / ax.figure.dpi
        scale = float(min(1, *(room / np.ptp(self.limits, axis=1))))
        x, y = self.limits.mean(axis=1)[:, None] + np.outer(room / scale, [-0.5, 0.5])
        ax.set(xlim=x, ylim=y, aspect="equal")
        ax.set_title(label(self.title), weight="bold")
        ax.set_axis_off()
        for name, centre in self.centres.items():
            dead, size = name in self.deaths, np.array(self.boxes[name])
            look = {
                "facecolor": "#E4E4E4" if dead else "#EAF4FA",
                "edgecolor": GREY if dead else colour(0),
                "linewidth": scale * (2.4 if name in self.starts else 0.8),
            }
            look |= (
                {"facecolor": "#FDF3E1", "edgecolor": colour(4)} if name in self.trackers else {}
            )
            _rounded(ax, centre - size / 2, size, zorder=3, **look)
            self._write(ax, name, centre, scale)
        for arrow, route in self.layout.routes.items():
            self._arrow(ax, route, self.arrows[arrow], scale, arrow in self.rare)
        if self.shared:
            self._draw_shared(ax, scale)

    def _write(self, ax: Axes, state: str, centre: Floats, scale: float) -> None:
        """Write a state's name in its box, and the names of any events under that."""
        (x, y), events, step = centre, self.events[state], _LINE * _EVENT_FONT
        middle: dict[str, Any] = {"x": x, "ha": "center", "va": "center"}
        ax.text(y=y + step * len(events) / 2, s=self.texts[state], size=_FONT * scale, **middle)
        bottom = y - self.boxes[state][1] / 2
        for row, line in enumerate(reversed(events), 1):
            ax.text(
                y=bottom + step * row, s=line, size=_EVENT_FONT * scale, style="italic", **middle
            )

    def _draw_shared(self, ax: Axes, scale: float) -> None:
        """Draw the frame, its arrow to each shared state, and the arrows between those states."""
        width, height = self.layout.size
        corner = np.array([(width - self._width) / 2, 0]) - _MARGIN
        size = np.array([self._width, height]) + 2 * _MARGIN
        _rounded(ax, corner, size, facecolor="none", edgecolor="#9A9A9A", linewidth=0.8 * scale)
        framed, centres = self.layout.centres, self.centres
        for name in self.shared:
            sources = [s for s, target in self.arrows if target == name and s in framed]
            x, top = centres[name] + (0, self.boxes[name][1] / 2)
            frequency = sum(self.arrows[source, name] for source in sources)
            self._arrow(ax, np.linspace((x, -_MARGIN), (x, top), 5), frequency, scale)
            others = [self.texts[s].replace("\n", " ") for s in framed if s not in sources]
            text = "from all" + f" but {', '.join(others)}" * bool(others)
            lines = textwrap.wrap(text, int(self._width / len(self.shared) / 5.5))
            if len(lines) > 3:
                lines = [f"from {len(sources)} of the {len(framed)}"]
            text = "\n".join(lines)
            ax.text(x + 8, -_MARGIN - 4, text, size=8.5 * scale, color=GREY, va="top")
        for arrow in (arrow for arrow in self.arrows if arrow[0] in self.shared):
            start, end = (centres[name] - (0, self.boxes[name][1] / 2) for name in arrow)
            start, end = start + np.array([-8, 0]), end + np.array([8, 0])  # Apart, for a loop.
            dips = (point - (0, 0.8 * _GAP) for point in (start, end))
            self._arrow(ax, np.array([start, *dips, end - (0, 7), end]), self.arrows[arrow], scale)

    def _arrow(
        self, ax: Axes, route: Floats, frequency: float, scale: float, pale: bool = False
    ) -> None:
        """Draw an arrow along a `Layout` route. Its width grows as the root of its frequency."""
        weight = min(1, np.sqrt(frequency / self.busiest)) if frequency else 0.0
        codes = [Path.MOVETO, *[Path.CURVE4] * (len(route) - 2)]
        pen: dict[str, Any] = {
            "color": "#CDCDCD" if pale else str(0.5 - 0.35 * weight),
            "linewidth": scale * (0.6 if pale else 0.7 + 2 * weight),
            "zorder": 1 if pale else 2 + weight / 2,
        }
        dots = "-" if frequency else ":"
        ax.add_artist(FancyArrowPatch(path=Path(route[:-1], codes), arrowstyle="-", ls=dots, **pen))
        base, tip = route[-2:]
        side = (tip - base)[::-1] * (1, -1) * (0.25 if pale else 0.32 + 0.25 * weight)
        head = Polygon(
            [base + side, tip, base - side], color=pen["color"], zorder=pen["zorder"], lw=0
        )
        ax.add_artist(head)


def _own(name: str, states: Collection[str]) -> str:
    """Return a state's name as shown. A tree's node loses the path to it, which the arrows show."""
    parent, _, last = name.rpartition(" / ")
    return (last if parent in states else name).replace("_", " ")


def _wrapped(text: str) -> str:
    """Wrap a name to keep its box narrow.

    It is never cut short, since two names could then match.
    """
    longest_word = max(map(len, text.split()), default=0)
    return label(text, max(13, longest_word, len(text) // 2))


def _listed(events: Collection[str]) -> list[str]:
    """Return a line for each name, or for the first few and then the number of the rest."""
    names = [label(name.replace("_", " "), 200) for name in events]
    if len(names) > _MOST_EVENTS:
        names[_MOST_EVENTS - 1 :] = [f"and {len(names) - _MOST_EVENTS + 1} more"]
    return names


def _box(text: str, events: list[str]) -> Size:
    """Return the width and height of a box round a state's name and its events."""
    lines = [(line, _FONT) for line in text.split("\n")] + [(e, _EVENT_FONT) for e in events]
    width = max(40, *(_width(line, size) for line, size in lines))
    return width + 14, _LINE * sum(size for _, size in lines) + 14


def _width(line: str, size: float) -> float:
    """Return the width of a line of text in points, at this font size.

    The font may lack a wide script's glyphs, so each of those is taken to be one font size wide.
    """
    narrow, font = "".join(c for c in line if ord(c) < 0x500), FontProperties(size=size)
    measured = text_to_path.get_text_width_height_descent(narrow, font, ismath=False)[0]
    return float(measured) + size * (len(line) - len(narrow))


def _rounded(ax: Axes, corner: Floats, size: Floats, **look: Any) -> None:
    (x, y), (width, height) = corner, size
    ax.add_artist(FancyBboxPatch((x, y), width, height, "round,pad=0,rounding_size=5", **look))
