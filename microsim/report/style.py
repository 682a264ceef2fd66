"""The look that all figures share, and their legends."""

from __future__ import annotations

import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, PercentFormatter
from matplotlib.transforms import Bbox, ScaledTranslation

from microsim.numeric import Floats, Indices
from microsim.tables.write import printable

Entries = list[tuple[Artist, str]]
"""The entries of a legend: each is something that was drawn, and its text."""

# Okabe and Ito's colours, which colour-blind readers can tell apart, then Tol's.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#999933"),
    *("#882255", "#44AA99", "#DDCC77", "#117733", "#CC6677", "#AA4499", "#88CCEE", "#661100"),
)
GREY, MISS = "#555555", "#B3261E"
_QUICK_PNG = {"compress_level": 3}
_FEWEST_ENTRIES, _MOST_ENTRIES = 12, 60
_ROOM = 0.95
"""The share of a figure's width or height that a legend may take."""
_WIDE_SCRIPT_FONTS = ("Noto Sans CJK JP", "Yu Gothic", "Microsoft YaHei", "Hiragino Sans")
_SETTINGS: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=_COLOURS),
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # Nothing is drawn above the axes, and looking for it is slow.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E8E8E8",
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.08,
    "legend.frameon": False,
    "svg.fonttype": "none",  # Text stays text, in any script that the reader's browser has.
    "svg.hashsalt": "microsim",
}
_in_house_style = ContextVar("in_house_style", default=False)


@contextmanager
def house_style() -> Iterator[None]:
    """Draw figures in the reports' own style, whatever the user's matplotlib settings are."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["sans-serif", *(name for name in _WIDE_SCRIPT_FONTS if name in installed)]
    settings = _SETTINGS | {"font.family": fonts}
    # From matplotlib's defaults, so that a notebook's own style does not reach a report.
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        before = _in_house_style.set(True)
        try:
            yield
        finally:
            _in_house_style.reset(before)


def save_figure(figure: Figure, stem: Path) -> bytes:
    """Write the figure to `stem`.png and `stem`.svg, and return the SVG."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    figure.set_dpi(150)
    if layout := figure.get_layout_engine():
        layout.execute(figure)
        figure.set_layout_engine(None)  # Otherwise each format is drawn twice, to lay it out again.
    figure.savefig(
        f"{stem}.png", dpi=figure.dpi, metadata={"Software": None}, pil_kwargs=_QUICK_PNG
    )
    figure.savefig(f"{stem}.svg", metadata={"Date": None, "Creator": None})
    return Path(f"{stem}.svg").read_bytes()


def ink() -> str:
    """The colour of observed data and of reference lines, which is light in a dark style."""
    return "black" if sum(to_rgb(matplotlib.rcParams["text.color"])) < 1.5 else "white"


def colour(index: int) -> str:
    """A colour of matplotlib's present cycle, which is the user's outside a report, then ours.

    After those come paler tints of them, so that none is repeated.
    """
    cycle = [
        to_hex(own) for own in matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", ())
    ]
    colours = list(dict.fromkeys([*cycle, *map(to_hex, _COLOURS)]))
    lap, place = divmod(index, len(colours))
    red, green, blue = (1 - (1 - part) * 0.5**lap for part in to_rgb(colours[place]))
    return to_hex((red, green, blue))


def label(text: str, width: int = 36) -> str:
    """A user's words, wrapped, and safe from being read as mathematics between two $."""
    lines = textwrap.wrap(printable(text), width, max_lines=3, placeholder="...")
    return "\n".join(lines).replace("$", r"\$")


def legend(owner: Axes | Figure, entries: Sequence[tuple[Artist, str]], **options: Any) -> None:
    """A legend that fits its figure: it takes fewer columns, and then drops its middle entries.

    The entries are explicit, because an automatic legend drops labels that begin with _. Each
    artist is labelled too, so that a user can draw another legend. One that would stand beside the
    axes goes inside them where a user's figure has no room there. One that would hide data there
    goes under the axes if the figure's layout can make room, and else above the data.
    """
    for artist, text in entries:
        artist.set_label(text.replace("$", r"\$"))
    room = owner.figure.bbox
    if isinstance(owner, Axes) and _is_cramped(owner):
        options, room = (
            options | {"loc": "best", "bbox_to_anchor": None, "fontsize": "x-small"},
            owner.bbox,
        )
    columns, kept = options.pop("ncols", 1), min(len(entries), _MOST_ENTRIES)
    while True:
        shown = list(entries)
        if kept < len(entries):
            gap = (Patch(visible=False), f"({len(entries) - kept:,} more)")
            shown = [*entries[: kept - kept // 2], gap, *entries[len(entries) - kept // 2 :]]
        handles, texts = [handle for handle, _ in shown], [label(text) for _, text in shown]
        drawn = owner.legend(handles, texts, ncols=columns, **options)
        size = drawn.get_window_extent()
        if columns > 1 and size.width > _ROOM * room.width:
            columns -= 1
        elif kept > _FEWEST_ENTRIES and size.height > _ROOM * room.height:
            kept = max(_FEWEST_ENTRIES, int(kept * _ROOM * room.height / size.height) - 1)
        else:
            break
        drawn.remove()
    if isinstance(owner, Axes) and _hides_data(owner, size):
        _move_clear(
            owner, handles, texts, options | {"bbox_to_anchor": None, "fontsize": "x-small"}
        )


def _hides_data(ax: Axes, part: Bbox) -> bool:
    """Whether any line, point, band or area is drawn in this part of the axes, in pixels."""
    if (box := Bbox.intersection(part, ax.bbox)) is None:
        return False
    for line in (line for line in ax.lines if line.get_transform() == ax.transData):
        path = ax.transData.transform_path(line.get_path())
        is_joined = line.get_linestyle() != "None"
        if box.count_contains(path.vertices) or (is_joined and path.intersects_bbox(box, False)):
            return True
    shapes = [(own.get_transform(), own.get_path()) for own in ax.patches]
    shapes += [(own.get_transform(), path) for own in ax.collections for path in own.get_paths()]
    return any(to_pixels.transform_path(path).intersects_bbox(box) for to_pixels, path in shapes)


def _move_clear(ax: Axes, handles: list[Artist], texts: list[str], options: dict[str, Any]) -> None:
    """Draw the legend again in as many columns as fit, where it hides nothing."""
    figure = ax.get_figure(root=True)
    assert figure
    if is_under := figure.get_layout_engine() is not None:
        labelled = ax.get_tightbbox(bbox_extra_artists=ax.child_axes) or ax.bbox
        depth = ScaledTranslation(
            0, (labelled.y0 - ax.bbox.y0) / figure.dpi, figure.dpi_scale_trans
        )
        options |= {"bbox_to_anchor": (0.5, 0), "bbox_transform": ax.transAxes + depth}
    for columns in range(min(len(texts), 4), 0, -1):
        options |= {"loc": "upper center", "ncols": columns}
        drawn = ax.legend(handles, texts, **options)
        if (size := drawn.get_window_extent()).width <= ax.bbox.width:
            break
    if not is_under:
        (low, high), ticks = ax.get_ylim(), ax.get_yticks()
        ax.set_yticks([tick for tick in ticks if min(low, high) <= tick <= max(low, high)])
        left = max(0.25, (size.y0 - ax.bbox.y0) / ax.bbox.height - 0.02)
        ax.set_ylim(low, (ax.transAxes - ax.transData).transform((0, 1 / left))[1])


def _is_cramped(ax: Axes) -> bool:
    """Whether it is in a user's figure that has other axes, or that makes no room for a legend."""
    figure = ax.get_figure(root=True)
    is_report = _in_house_style.get()
    return bool(
        figure and not is_report and (len(figure.axes) > 1 or not figure.get_layout_engine())
    )


def panels(
    count: int, across: int = 3, height: float = 2.9, width: float = 9.5
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes in rows of `across`. A row's `height` and the `width` are in
    inches.

    pyplot does not know of it, so no window opens and none needs closing.
    """
    across = 2 if count == 4 else min(count, across)
    down = math.ceil(count / across)
    size = (width, down * height + 0.4) if count > 1 else (min(width, 8), 4.5)
    figure = Figure(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(down, across, index + 1) for index in range(count)]


def share_over_time(ax: Axes, what: str, time_unit: str, end: float) -> None:
    """Label and scale the axes for shares from 0 to 100%, over times from 0 to `end`."""
    ax.set(xlabel=f"Time ({time_unit})", ylabel=what, xlim=(0, end), ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def share_scale(axes: Sequence[Axes]) -> None:
    """Where all the panels have one vertical scale, label it only on the first of each row."""
    if len({(ax.get_ylim(), ax.get_ylabel()) for ax in axes}) == 1:
        for ax in axes:
            if (place := ax.get_subplotspec()) and not place.is_first_col():
                ax.tick_params(labelleft=False)
                ax.set_ylabel("")


def thousands() -> FuncFormatter:
    """A formatter of ticks that separates thousands."""
    return FuncFormatter(lambda value, _: f"{round(value, 10) + 0.0:,.10g}")


def visible_points(x: Floats, curves: Floats, error: float = 4e-4) -> Indices:
    """The positions in `x` that it takes to draw each row of `curves` to within `error`.

    This is Douglas and Peucker's method. The default is a third of a pixel on a scale of 0 to 1.
    """
    kept, spans = {0, len(x) - 1}, [(0, len(x) - 1)]
    while spans:
        first, last = spans.pop()
        if last - first > 1:
            along = (x[first + 1 : last] - x[first]) / (x[last] - x[first])
            chords = curves[:, [first]] * (1 - along) + curves[:, [last]] * along
            gaps = np.abs(curves[:, first + 1 : last] - chords).max(axis=0)
            if not gaps.max() <= error:
                kept.add(worst := first + 1 + int(gaps.argmax()))
                spans += [(first, worst), (worst, last)]
    return np.array(sorted(kept))
