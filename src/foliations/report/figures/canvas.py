"""Strips of panels with a fixed layout, each drawn once to a bitmap.

Automatic layout, mathematical text and minor ticks would treble the time it takes to draw.
"""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from foliations.support.arrays import Array
from foliations.support.files import atomic_write

BLUE, ORANGE, GREEN, RED = "#0b62b0", "#e69f00", "#00875f", "#d55e00"
INK, GREY, SKY, PALE = "#20262e", "#8b949e", "#8fbfe8", "#c9dff3"

WIDTH, _DPI = 11.0, 130
_TOP, _BOTTOM, _LEFT, _RIGHT = 0.42, 0.55, 1.15, 0.3  # inches
_TICK_ROOM, _LETTER = 0.29, 0.075  # inches: ticks with their labels, and a digit's width
_DECADES = 30  # beyond this ratio, a linear axis gives the quietest decade a tenth of an inch or so
_OTHER_SCRIPTS = (
    "Noto Sans CJK SC",
    "Microsoft YaHei",
    "PingFang SC",
    "Yu Gothic",
    "Malgun Gothic",
    "Arial Unicode MS",
)
_STYLE = {
    "font.size": 9.5,
    "text.parse_math": False,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titley": 1.0,
    "grid.color": "#e9ecef",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "lines.linewidth": 1.5,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw with these settings, whatever the user's matplotlibrc says."""
    style: dict[Any, Any] = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"}
    style |= _STYLE | {"font.family": _families()}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@cache
def _families() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed)]


def legible(text: str, otherwise: str, width: int, lines: int = 1) -> str:
    """The user's text within a space, or `otherwise` if no installed font has its letters."""
    fonts = (font_manager.get_font(font_manager.findfont(name)) for name in _families())
    unknown = {ord(letter) for letter in text if not " " <= letter <= "~"}
    if unknown and unknown.difference(*(font.get_charmap() for font in fonts)):
        return otherwise
    if len(text) > width * lines:
        half = (width * lines - 1) // 2
        text = f"{text[:half]}…{text[-half:]}"
    wrapped = textwrap.wrap(text, width)
    if len(wrapped) > lines:
        wrapped = [text[first : first + width] for first in range(0, len(text), width)]
    return "\n".join(wrapped)


class Strip:
    """Rows of panels under a title and a legend. `widths` are the columns' shares."""

    def __init__(
        self,
        title: str,
        widths: Sequence[float],
        height: float,
        rows: int = 1,
        gap: float = 0.95,
        row_gap: float = 0.16,
        headroom: float = 0.0,
        kind: type[Figure] = Figure,
    ) -> None:
        self._top = _TOP + headroom  # for the panels' own titles
        self._total = self._top + rows * height + (rows - 1) * row_gap + _BOTTOM
        self.figure = kind(figsize=(WIDTH, self._total), dpi=_DPI)
        self.figure.text(0.012, self._heading, title, weight="bold", size=10.5, va="center")
        room = WIDTH - _LEFT - _RIGHT - gap * (len(widths) - 1)
        self._widths = room * np.array(widths) / sum(widths)
        self._lefts = _LEFT + np.cumsum([0, *(self._widths[:-1] + gap)])
        self._height, self._row_gap = height, row_gap

    @property
    def _heading(self) -> float:
        return 1 - 0.17 / self._total

    def panel(self, column: int, row: int = 0) -> Axes:
        """New axes in a cell."""
        bottom = self._total - self._top - (row + 1) * self._height - row * self._row_gap
        left, width = self._lefts[column], self._widths[column]
        axes = self.figure.add_axes(
            (left / WIDTH, bottom / self._total, width / WIDTH, self._height / self._total)
        )
        for axis, bins in (
            (axes.xaxis, max(5, int(1.2 * width))),
            (axes.yaxis, 4 if self._height < 2 else 6),
        ):
            axis.set_major_locator(ticker.MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))
            axis.set_major_formatter(tick_text)
        axes.xaxis.set_label_coords(0.5, -_TICK_ROOM / self._height)
        return axes

    def finish(self, *legend_from: Axes) -> Image.Image:
        """Draw, with a legend."""
        self.add_legend(*legend_from)
        stamps = []
        for axes in (each for each in self.figure.axes if each.name == "rectilinear"):
            _place_upright_label(axes)
            stamps += [axes.add_artist(_Stamped(axis)) for axis in (axes.xaxis, axes.yaxis)]
        canvas = FigureCanvasAgg(self.figure)
        canvas.draw()
        for each in stamps:
            each.remove()
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    def add_legend(self, *legend_from: Axes) -> None:
        """One legend of the labelled curves in the given panels."""
        handles = {
            label: handle
            for axes in legend_from
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if handles:
            self.figure.legend(
                handles.values(),
                handles.keys(),
                loc="center right",
                bbox_to_anchor=(0.985, self._heading),
                ncols=len(handles),
                frameon=False,
                fontsize=8.5,
                columnspacing=1.2,
                handletextpad=0.5,
            )


class _Stamped(Artist):
    """Draws an axis by moving its first tick along. Making them all would take a fifth longer."""

    def __init__(self, axis: Axis) -> None:
        super().__init__()
        self._axis = axis
        self.set_zorder(axis.get_zorder())
        axis.set_visible(False)

    def remove(self) -> None:
        super().remove()
        self._axis.set_visible(True)

    def draw(self, renderer: RendererBase) -> None:
        axis = self._axis
        places, tick = axis.get_majorticklocs(), axis.majorTicks[0]
        low, high = sorted(axis.get_view_interval())
        slack = 1e-10 * (high - low) * (axis.get_scale() == "linear")
        for place, text in zip(
            places, axis.get_major_formatter().format_ticks(list(places)), strict=True
        ):
            if low - slack <= place <= high + slack:
                tick.update_position(place)
                tick.label1.set_text(text)
                tick.draw(renderer)
        axis.label.draw(renderer)


def _place_upright_label(axes: Axes) -> None:
    """Beside the longest tick label. Matplotlib would lay the ticks out again to find it."""
    (low, high), ticks = sorted(axes.get_ylim()), axes.yaxis.get_majorticklocs()
    letters = max((len(tick_text(tick)) for tick in ticks if low <= tick <= high), default=0)
    inches = _TICK_ROOM / 2 + _LETTER * letters
    axes.yaxis.set_label_coords(-inches / (WIDTH * axes.get_position().width), 0.5)


def tick_text(value: float, _position: float = 0) -> str:
    """A tick's own value, so that no axis needs an offset or a factor in its corner."""
    text = f"{value + 0.0:.8g}"
    if len(text.lstrip("-")) > 5 or "e" in text:
        digits, power = f"{value:.7e}".split("e")
        text = min(text, f"{digits.rstrip('0').rstrip('.')}e{int(power)}", key=len)
    return text.replace("-", "\N{MINUS SIGN}")


def logarithmic(axes: Axes, which: Literal["x", "y"], values: Array, decades: int = 8) -> None:
    """Scale an axis by whole powers of ten that span the positive values, from the top down."""
    positive = values[np.isfinite(values) & (values > 0)]
    top = int(np.floor(np.log10(positive.max()))) + 1 if len(positive) else 0
    bottom = max(int(np.floor(np.log10(positive.min()))), top - decades) if len(positive) else -1
    axes.set(**{f"{which}scale": "log", f"{which}lim": (10.0**bottom, 10.0**top)})
    axis = axes.xaxis if which == "x" else axes.yaxis
    every = -((bottom - top) // 4)
    axis.set_major_locator(ticker.FixedLocator([10.0**p for p in range(top, bottom - 1, -every)]))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(tick_text)


def scale_upright(axes: Axes, lowest: float, largest: float, top: float) -> float:
    """An upright amplitude axis up to `top`, logarithmic where the data from `lowest` to `largest`
    span decades. Returns its lower end."""
    if not 0 < _DECADES * lowest < largest:
        axes.set_ylim(0, 1.03 * top or 1)
        return 0.0
    bottom = max(lowest / 1.3, 1e-5 * top)
    powers = 10.0 ** np.arange(np.floor(np.log10(bottom)), np.log10(top) + 1)
    ticks = np.outer(powers, [1, 3] if top < 1e3 * bottom else [1]).ravel()
    axes.set(yscale="log", ylim=(bottom, 1.15 * top))
    axes.yaxis.set_major_locator(
        ticker.FixedLocator(ticks[(bottom <= ticks) & (ticks < 1.15 * top)].tolist())
    )
    axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.yaxis.set_major_formatter(tick_text)
    return bottom


def stacked(strips: Sequence[Image.Image]) -> Image.Image:
    """The strips, one under the other."""
    return Image.fromarray(np.concatenate([np.asarray(strip) for strip in strips]))


def as_png(image: Image.Image) -> bytes:
    """With a palette, which makes the file a third of the size and is quicker to pack."""
    indexed = image.quantize(method=Image.Quantize.FASTOCTREE)
    palette = np.reshape(indexed.getpalette() or [], (-1, 3))
    palette[palette.min(axis=1) > 250] = 255  # averaging would leave the paper off-white
    indexed.putpalette(palette.ravel().tolist())
    buffer = io.BytesIO()
    indexed.save(buffer, "png")
    return buffer.getvalue()


def write_png(path: Path, png: bytes) -> None:
    """Write the bytes of `as_png`."""
    with atomic_write(path) as temporary:
        temporary.write_bytes(png)
