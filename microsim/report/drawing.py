"""Draw a figure once, into an SVG and a PNG together.

Most of the cost of drawing is matplotlib's walk through a figure: placing ticks, and measuring and
laying out text. `savefig` would repeat that for each format, so here one renderer passes every
stroke on to both.
"""

from __future__ import annotations

import io
import struct
import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any, cast

import numpy as np
from matplotlib import path as paths
from matplotlib.backend_bases import FigureCanvasBase, GraphicsContextBase, RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import AutoLocator, FixedLocator, LogLocator, MaxNLocator
from matplotlib.transforms import Affine2D, Bbox, ScaledTranslation, TransformedPath
from numpy.typing import NDArray

_POINTS, _DPI = 72, 150
_ZOOM = _DPI / _POINTS
_TO_PIXELS = Affine2D().scale(_ZOOM)
_MOST_STEPS = 7
"""Between the ticks of an axis."""


def save_figure(figure: Figure, stem: Path) -> bytes:
    """Write `stem`.png and `stem`.svg, and return the SVG."""
    figure.set_dpi(_POINTS)
    renderer = _Both(*figure.bbox.size)
    _Canvas(figure, renderer)
    for ax in (ax for parent in figure.axes for ax in (parent, *parent.child_axes)):
        _settle(ax, renderer)
    figure.draw(renderer)
    svg, png = renderer.finish()
    stem.parent.mkdir(parents=True, exist_ok=True)
    Path(f"{stem}.png").write_bytes(png)
    Path(f"{stem}.svg").write_bytes(svg)
    return svg


def _settle(ax: Any, renderer: RendererBase) -> None:
    """Choose the ticks and place the axis labels now, or the layout would do so five times more."""
    if not ax.axison:
        return
    ax.spines[:].set_in_layout(False)
    for along, axis in enumerate((ax.xaxis, ax.yaxis)):
        if chosen := isinstance(axis.get_major_locator(), MaxNLocator | LogLocator):
            axis.set_major_locator(FixedLocator(_visible_ticks(axis)))
        if axis.get_label_text() and axis.get_label_position() in ("bottom", "left"):
            across, texts = 1 - along, axis.get_ticklabels(which="both")
            edges = [text.get_window_extent(renderer).min[across] for text in texts]
            gap = ax.bbox.min[across] - min(edges, default=ax.bbox.min[across]) + axis.labelpad
            middle, (x, y) = np.eye(2)[along] / 2, -gap * np.eye(2)[across] / _POINTS
            outside = ax.transAxes + ScaledTranslation(x, y, ax.figure.dpi_scale_trans)
            axis.set_label_coords(*middle, outside)
            if chosen:  # The axis label lies beyond the ticks, so only the ends can stick out.
                for text in axis.get_majorticklabels()[1:-1]:
                    text.set_in_layout(False)


def _visible_ticks(axis: Any) -> list[float]:
    if isinstance(locator := axis.get_major_locator(), AutoLocator):
        locator.set_params(nbins=int(np.clip(axis.get_tick_space(), 1, _MOST_STEPS)))
    low, high = sorted(axis.get_view_interval())
    rounding = 1e-10 * (high - low) * (axis.get_scale() == "linear")
    return [tick for tick in locator() if low - rounding <= tick <= high + rounding]


def _png(pixels: NDArray[np.uint8]) -> bytes:
    """From rows of RGBA. A chart is mostly flat colour, so PNG's filters would only take time."""

    def chunk(kind: bytes, data: bytes) -> bytes:
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 4 * width), np.uint8)  # A row's first byte says "no filter".
    rows[:, 1:] = pixels.reshape(height, -1)
    in_a_metre = round(_DPI / 0.0254)
    return (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0))
        + chunk(b"pHYs", struct.pack(">IIB", in_a_metre, in_a_metre, 1))
        + chunk(b"IDAT", zlib.compress(rows.data, 1))
        + chunk(b"IEND", b"")
    )


class _Canvas(FigureCanvasBase):
    """Has the layout measure text with the renderer that will draw it."""

    def __init__(self, figure: Figure, renderer: RendererBase) -> None:
        super().__init__(figure)
        self.get_renderer = lambda: renderer


class _Both(RendererBase):
    """Works in points, as SVG does. matplotlib turns collections and meshes into these calls."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__()
        self._size, self._text = (width, height), io.StringIO()
        unsigned = {"Date": None, "Creator": None}
        self._svg = cast(Any, RendererSVG)(width, height, self._text, metadata=unsigned)
        self._agg = cast(Any, RendererAgg)(round(width * _ZOOM), round(height * _ZOOM), _DPI)

    def finish(self) -> tuple[bytes, bytes]:
        """The SVG and the PNG."""
        self._svg.finalize()
        return self._text.getvalue().encode(), _png(np.asarray(self._agg.buffer_rgba()))

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self._size

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: Any
    ) -> tuple[float, float, float]:
        return _measured(s, prop.copy(), ismath)

    def draw_path(
        self, gc: GraphicsContextBase, path: Any, transform: Any, rgbFace: Any = None
    ) -> None:
        self._svg.draw_path(gc, path, transform, rgbFace)
        self._agg.draw_path(_in_pixels(gc), path, _zoomed(transform), rgbFace)

    def draw_markers(
        self,
        gc: GraphicsContextBase,
        marker_path: Any,
        marker_trans: Any,
        path: Any,
        trans: Any,
        rgbFace: Any = None,
    ) -> None:
        self._svg.draw_markers(gc, marker_path, marker_trans, path, trans, rgbFace)
        self._agg.draw_markers(
            _in_pixels(gc), marker_path, _zoomed(marker_trans), path, _zoomed(trans), rgbFace
        )

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        self._svg.draw_text(gc, x, y, s, prop, angle, ismath, mtext)
        pen = _in_pixels(gc)
        pen.set_linewidth(0)
        pen.set_snap(False)
        place = Affine2D().rotate_deg(angle).translate(x, self._size[1] - y).scale(_ZOOM)
        self._agg.draw_path(pen, _outline(s, prop.copy(), ismath), place, gc.get_rgb())

    def draw_image(self, *arguments: Any, **keywords: Any) -> None:
        raise NotImplementedError("a report's figures hold no bitmaps: use pcolormesh, not imshow")


@lru_cache(maxsize=4096)
def _measured(text: str, font: FontProperties, is_math: Any) -> tuple[float, float, float]:
    """Kept from figure to figure, since they share most of their labels."""
    return text_to_path.get_text_width_height_descent(text, font, is_math)


@lru_cache(maxsize=1024)
def _outline(text: str, font: FontProperties, is_math: Any) -> paths.Path:
    """In points. Agg fills this several times as fast as it draws text."""
    corners, codes = text_to_path.get_text_path(font, text, is_math)
    scale = font.get_size_in_points() / text_to_path.FONT_SCALE
    return paths.Path(np.reshape(corners, (-1, 2)) * scale, codes)


def _zoomed(transform: Any) -> Affine2D:
    return Affine2D(_TO_PIXELS.get_matrix() @ transform.get_matrix())


def _in_pixels(gc: GraphicsContextBase) -> GraphicsContextBase:
    """The same pen with its clipping in pixels. Agg converts widths and dashes by itself."""
    box, (outline, transform) = gc.get_clip_rectangle(), gc.get_clip_path()
    zoomed = GraphicsContextBase()
    zoomed.copy_properties(gc)
    if box is not None:
        zoomed.set_clip_rectangle(Bbox(box.get_points() * _ZOOM))
    if outline is not None:
        zoomed.set_clip_path(TransformedPath(cast(paths.Path, outline), _zoomed(transform)))
    return zoomed
