"""A mode's invariant manifold and its shape."""

from dataclasses import replace

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from mpl_toolkits.mplot3d import Axes3D
from PIL.Image import Image

from foliations.analysis.backbones.mode_backbone import on_manifold
from foliations.analysis.backbones.readable import SHAPE_AT
from foliations.analysis.joint.joint_curves import joint_shape
from foliations.bases.forcing.basis import Torus
from foliations.model.joint.joint_model import to_states
from foliations.report.figures.canvas import BLUE, GREY, INK, PALE, SKY, Strip, legible, tick_text
from foliations.report.subjects import Subject
from foliations.results.result import Result
from foliations.support.arrays import Array
from foliations.support.wording import channel_label

_RADII, _ANGLES = 10, 48
_LEAST_HEIGHT = 0.02  # of the amplitude; a flat manifold must look flat
_MOST_NAMES, _MOST_BARS = 12, 40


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
    axes.set(xlabel="Latent z1", ylabel="Latent z2", zlim=(-limit, limit), facecolor="none")
    axes.set_zlabel(_height_label(result, channel), labelpad=16)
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


def draw_rings(result: Result, subject: Subject) -> Image:
    """A joint fit's manifold along its orbits, less its nearest plane, beside the mode shape.

    It tells what the surface does, and takes a third of the time to draw.
    """
    joint, curves, names = result.joint, result.curves[subject.index], result.model.channels
    parameter, largest = result.settings.backbone.parameter, curves.largest_amplitude
    strip = Strip(subject.title, [1, 1] if len(names) > 1 else [1], 1.8)
    axes, shares = strip.panel(0), np.arange(_RADII + 1) / _RADII
    radius = np.interp(largest * shares, curves.fitted.amplitude, curves.fitted.radius)
    z = _disc(radius, 3 * _ANGLES)
    decoder = joint.decoder.of_modes([subject.index])
    bends = np.abs(decoder.coefficients[:, result.backbone_channels])
    bends = bends[~decoder.required].sum(axis=0) + 1e-9 * bends[decoder.fundamentals[0]]
    shown = np.array(result.backbone_channels)[np.argsort(-bends)[:_MOST_BARS]]
    decoder = replace(decoder, coefficients=decoder.coefficients[:, shown])
    values = decoder(to_states(z.reshape(-1, 2)), joint.scaled(parameter)).reshape(*z.shape[:2], -1)
    height, most, size = _off_plane(z, values - values[0], list(range(len(shown))))
    for row, colour in (_RADII, BLUE), (7, SKY), (3, GREY):
        label = f"A = {largest * shares[row]:.3g}"
        axes.plot(np.linspace(0, 360, z.shape[1]), height[row], color=colour, label=label)
    limit = 1.08 * max(np.abs(height).max(), _LEAST_HEIGHT * size) or 1.0
    axes.set(xlim=(0, 360), xticks=range(0, 361, 90), ylim=(-limit, limit))
    axes.set(xlabel="Phase (degrees)", ylabel=_height_label(result, shown[most]))
    if len(names) == 1 or not largest:
        return strip.finish(axes)
    bars = strip.panel(1)
    _draw_shape(bars, joint_shape(joint, curves, SHAPE_AT * largest, parameter), names)
    return strip.finish(axes, bars)


def _height_label(result: Result, channel: int) -> str:
    name = channel_label(result.model.channels[channel], result.model.units[channel])
    return f"{legible(name, f'channel {channel + 1}', 24)}\nminus its plane"


def _disc(radius: Array, angles: int = _ANGLES) -> Array:
    """Latent states (radius, angle, 2)."""
    angle = np.linspace(0, 2 * np.pi, angles + 1)
    return radius[:, None, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def curvature(result: Result, index: int) -> tuple[Array, Array, int, float]:
    """Latent states (radius, angle, 2), the most curved channel less its nearest plane
    (radius, angle), that channel, and its largest value. A forced model is taken at phase 0."""
    reduced, foliation = result.reduced, result.reduced.foliations[index]
    z = _disc(np.linspace(0, reduced.peaks[foliation.columns[0]], _RADII + 1))
    first_point = Torus((), (), reduced.basis.torus(result.settings.backbone.parameter).alpha[:1])
    values = on_manifold(reduced, foliation, z[:, None], first_point)[:, 0]
    return z, *_off_plane(z, values, result.backbone_channels)


def _off_plane(z: Array, values: Array, channels: list[int]) -> tuple[Array, int, float]:
    values = values[..., channels]
    found = np.isfinite(values).all(axis=-1)
    height = values - z @ np.linalg.lstsq(z[found], values[found])[0]
    most = int(np.abs(height[found]).max(axis=0).argmax())
    size = float(np.abs(values[found][:, most]).max())
    return height[..., most], channels[most], size


def _draw_shape(axes: Axes, shape: Array, names: tuple[str, ...]) -> None:
    places = np.arange(1, len(shape) + 1)
    if len(shape) <= _MOST_BARS:
        axes.bar(places, shape.real, 0.6, color=PALE, edgecolor=BLUE, label="in phase")
        axes.plot(places, shape.imag, "o", color=INK, markersize=3.5, label="in quadrature")
    else:
        axes.plot(places, shape.real, color=BLUE, linewidth=0.8, label="in phase")
        axes.plot(places, shape.imag, color=INK, linewidth=0.6, label="in quadrature")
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
