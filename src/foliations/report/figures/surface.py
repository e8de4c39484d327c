"""A mode's invariant manifold and its shape."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from mpl_toolkits.mplot3d import Axes3D
from PIL.Image import Image

from foliations.analysis.backbones.mode_backbone import on_manifold
from foliations.bases.forcing.basis import Torus
from foliations.report.figures.canvas import BLUE, INK, PALE, Strip, legible, tick_text
from foliations.report.subjects import Subject
from foliations.results.result import Result
from foliations.support.arrays import Array
from foliations.support.wording import channel_label

_RADII, _ANGLES = 10, 48
_LEAST_HEIGHT = 0.02  # of the amplitude; a flat manifold must look flat
_MOST_NAMES = 12


def draw_manifold(result: Result, subject: Subject, shape: Array | None) -> Image:
    """The manifold's curvature over the training range, beside the mode `shape` (channel,)."""
    strip = Strip(subject.title, [1, 1], 2.6, gap=1.6)
    z, height, channel, size = curvature(result, subject.index)
    has_shape = shape is not None and len(shape) > 1
    place = 0.02 if has_shape else 0.25, 0.05, 0.44, 0.95
    axes: Axes3D = strip.figure.add_axes(place, projection="3d")
    limit = max(np.nanmax(np.abs(height)), _LEAST_HEIGHT * size) or 1.0
    look = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "edgecolor": "#00000030", "lw": 0.3}
    axes.plot_surface(z[..., 0], z[..., 1], height, rstride=1, cstride=1, **look)
    name = channel_label(result.model.channels[channel], result.model.units[channel])
    axes.set(xlabel="Latent z1", ylabel="Latent z2", zlim=(-limit, limit), facecolor="none")
    axes.set_zlabel(f"{legible(name, f'channel {channel + 1}', 24)}\nminus its plane", labelpad=16)
    for axis in axes.xaxis, axes.yaxis, axes.zaxis:
        axis.set_major_locator(ticker.MaxNLocator(3, symmetric=True, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(tick_text)
        axis.set_pane_color("#f8f9fa")
    axes.tick_params(pad=0)
    axes.tick_params(axis="z", pad=6)
    axes.set_box_aspect((1, 1, 0.62))
    axes.view_init(elev=24, azim=-56)
    if shape is None or not has_shape:
        return strip.finish()
    bars = strip.panel(1)
    _draw_shape(bars, shape, result.model.channels)
    return strip.finish(bars)


def curvature(result: Result, index: int) -> tuple[Array, Array, int, float]:
    """Latent states (radius, angle, 2), the most curved channel less its nearest plane
    (radius, angle), that channel, and its largest value. A forced model is taken at phase 0."""
    reduced, foliation = result.reduced, result.reduced.foliations[index]
    radius = np.linspace(0, reduced.peaks[foliation.columns[0]], _RADII + 1)[:, None]
    angle = np.linspace(0, 2 * np.pi, _ANGLES + 1)
    z = np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1)
    first_point = Torus((), (), reduced.basis.torus(result.settings.backbone.parameter).alpha[:1])
    values = on_manifold(reduced, foliation, z[:, None], first_point)[:, 0]
    values = values[..., result.backbone_channels]
    found = np.isfinite(values).all(axis=-1)
    height = values - z @ np.linalg.lstsq(z[found], values[found])[0]
    most = int(np.abs(height[found]).max(axis=0).argmax())
    size = float(np.abs(values[found][:, most]).max())
    return z, height[..., most], result.backbone_channels[most], size


def _draw_shape(axes: Axes, shape: Array, names: tuple[str, ...]) -> None:
    places = np.arange(1, len(shape) + 1)
    axes.bar(places, shape.real, 0.6, color=PALE, edgecolor=BLUE, label="in phase")
    axes.plot(places, shape.imag, "o", color=INK, markersize=3.5, label="in quadrature")
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.set(xlabel="Channel", ylabel="Mode shape", ylim=(-1.1, 1.1))
    axes.set_xlim(0.4, len(shape) + 0.6)
    axes.grid(False, axis="x")
    room = 44 // len(shape) - 1
    if len(shape) <= _MOST_NAMES and (room >= 9 or max(map(len, names)) <= room):
        axes.set_xticks(places, [legible(name, str(n), room) for n, name in enumerate(names, 1)])
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(10, integer=True))
        axes.set_xlabel("Channel, by its place in the model")
