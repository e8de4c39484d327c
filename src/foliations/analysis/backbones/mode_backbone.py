"""The backbone of a fitted mode: its conjugate map's polar form, seen on its manifold."""

from dataclasses import asdict, dataclass

import numpy as np

from foliations.analysis.backbones.backbone import Backbone, backbone_from_polar
from foliations.analysis.manifolds.polar import PolarForm, solve_polar_form
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.bases.forcing.basis import Torus
from foliations.model.foliation import Foliation
from foliations.model.spline_map import SplineMap
from foliations.support.arrays import Array

EXTRAPOLATION = 1.25  # how far a curve runs, in multiples of the largest training state
BAND_COLUMNS = (
    "frequency_hz_low",
    "frequency_hz_high",
    "damping_ratio_secant_low",
    "damping_ratio_secant_high",
)
_RADII, _ANGLES = 160, 24


@dataclass(frozen=True)
class Cycle:
    """An amplitude at which the damping passes through 0."""

    amplitude: float
    frequency_hz: float
    stable: bool

    def as_plain(self) -> dict[str, float | bool]:
        """As metrics.json has it."""
        return asdict(self)


@dataclass(frozen=True)
class ModeCurves:
    """One mode's fitted curve, and any that were computed from equations."""

    foliation: int  # its index in the reduced model, or the mode's in a joint one
    fitted: Backbone
    largest_amplitude: float  # in the training data
    from_equations: tuple[Backbone, ...] = ()
    trusted: tuple[float, float] | None = None  # the amplitudes that its bands vouch for
    cycles: tuple[Cycle, ...] = ()
    is_linear: bool = False  # the records show no change with amplitude

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and highest frequency in the training data, in Hz."""
        curve = self.fitted
        hertz = curve.frequency_rad_s[curve.amplitude <= self.largest_amplitude] / (2 * np.pi)
        return float(hertz.min()), float(hertz.max())

    def amplitude_at(self, radius: Array) -> Array:
        """Latent amplitudes as the backbone's. Beyond its end they grow in proportion."""
        curve = self.fitted
        if len(curve.radius) < 2:
            return radius
        return radius * np.interp(radius, curve.radius[1:], curve.amplitude[1:] / curve.radius[1:])


def has_backbone(model: ReducedModel, foliation: Foliation) -> bool:
    """Whether the foliation is one oscillatory mode, with a map that is not null."""
    return model.is_oscillatory(foliation) and foliation.conjugate_map.parameters.size > 0


def polar_form(model: ReducedModel, foliation: Foliation, torus: Torus) -> PolarForm:
    """The conjugate map's polar form, a little beyond the training data."""
    conjugate_map = foliation.conjugate_map
    reach = EXTRAPOLATION * model.peaks[foliation.columns[0]]
    if isinstance(conjugate_map, SplineMap):
        return _spline_form(conjugate_map, torus, reach)

    def step(z: Array) -> tuple[Array, Array]:
        alpha = np.repeat(torus.alpha, z.shape[1], axis=0)
        image, jacobian = conjugate_map.step(z.reshape(-1, 2), alpha)
        return image.reshape(z.shape), jacobian.reshape(*z.shape, 2)

    mode = next(mode for mode in model.coordinates.modes if mode.columns == foliation.columns)
    return solve_polar_form(step, torus, reach, mode.exponent.imag * model.step)


def _spline_form(conjugate_map: SplineMap, torus: Torus, reach: float) -> PolarForm:
    """The spline map is in polar form already."""
    floor = conjugate_map.spline.floor
    even = np.linspace(0, 1, _RADII)
    radius = (floor * np.sinh(even * np.arcsinh(reach / floor)) + even**2 * reach) / 2
    exponent, mu = conjugate_map.exponent(radius, torus.alpha.mean(axis=0))
    zeta = radius[:, None] * np.exp(2j * np.pi * np.arange(_ANGLES) / _ANGLES)
    z = (zeta - mu * zeta.conj()) / (1 - abs(mu) ** 2)
    surface = np.repeat(np.stack([z.real, z.imag], axis=-1)[:, None], len(torus.alpha), axis=1)
    return PolarForm(radius, radius * np.exp(exponent.real), exponent.imag, surface, None)


def on_manifold(model: ReducedModel, foliation: Foliation, surface: Array, torus: Torus) -> Array:
    """Map latent states (radius, point, angle, 2) to the channels' departure from the first
    radius, which is the steady state. NaN marks where the manifold has ended."""
    z = np.zeros((*surface.shape[:3], len(model.peaks)))
    z[..., foliation.columns] = surface
    alpha = np.broadcast_to(torus.alpha[:, None], (*surface.shape[:3], torus.alpha.shape[1]))
    values, found = model.decode(z.reshape(-1, z.shape[-1]), alpha.reshape(-1, alpha.shape[-1]))
    values = np.where(found[:, None], values, np.nan).reshape(*surface.shape[:3], -1)
    return values - values[0]


def mode_curves(
    model: ReducedModel, index: int, channels: list[int], parameter: float | None
) -> ModeCurves:
    """The backbone of foliation `index`, against the amplitude in `channels`."""
    foliation, torus = model.foliations[index], model.basis.torus(parameter)
    form = polar_form(model, foliation, torus)
    observed = on_manifold(model, foliation, form.surface, torus)[..., channels]
    curve = backbone_from_polar(form, observed, model.step, "data")
    extent = np.linalg.norm(form.surface, axis=-1).max(axis=2).mean(axis=1)
    radius = np.interp(model.peaks[foliation.columns[0]], extent, form.radius)
    largest = np.interp(radius, curve.radius, curve.amplitude) if len(curve.radius) else 0.0
    return ModeCurves(index, curve, float(largest))


def backbone_columns(mode: int, curve: Backbone, curves: ModeCurves) -> dict[str, Array]:
    """The columns of backbone.csv, for one of a mode's curves. Bands that it lacks are NaN."""
    bands = np.full((4, len(curve.amplitude)), np.nan) if curve.bands is None else curve.bands
    low, high = curves.trusted or (np.inf, np.inf)
    return {
        "mode": np.full(len(curve.amplitude), mode),
        "source": np.full(len(curve.amplitude), curve.source),
        "amplitude": curve.amplitude,
        "frequency_hz": curve.frequency_rad_s / (2 * np.pi),
        "frequency_rad_s": curve.frequency_rad_s,
        "damping_ratio": curve.damping_ratio,
        "damping_ratio_secant": curve.damping_ratio_secant,
        "extrapolated": (curve.amplitude > curves.largest_amplitude).astype(int),
        **dict(zip(BAND_COLUMNS, bands, strict=True)),
        "trusted": ((low <= curve.amplitude) & (curve.amplitude <= high)).astype(int),
    }
