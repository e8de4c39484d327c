"""The model as text: each mode's amplitude and phase equations, its shape and its map."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves, on_manifold, polar_form
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.model.conjugate_map import at_own_nodes
from foliations.model.foliation import Foliation
from foliations.model.polynomial_map import PolynomialMap
from foliations.support.arrays import Array
from foliations.support.wording import aligned

SHAPE_AT = 1 / 3  # of the largest training amplitude: clear of the noise, and nearly linear
_MOST_POWERS, _MOST_KNOTS, _MOST_TERMS, _MOST_COLUMNS = 4, 14, 70, 6
_TOLERANCES = np.array([1e-2, 2e-4])  # of the decay rate and of the frequency


def mode_title(number: int, curves: ModeCurves) -> str:
    """A mode's number and its frequency at rest."""
    return f"Mode {number}, {curves.fitted.frequency_rad_s[0] / math.tau:.4g} Hz"


def mode_paragraphs(
    curves: ModeCurves, shape: Array, channels: Sequence[str], amplitude_in: str
) -> list[list[str]]:
    """A mode's equations, and its shape at `SHAPE_AT`."""
    at = f"Shape at A = {SHAPE_AT * curves.largest_amplitude:.3g}:"
    return [
        [f"Amplitude A of {amplitude_in} and phase phi, with t in seconds:"],
        amplitude_equations(curves),
        [at, *_shape_table(shape, channels)],
    ]


def foliation_titles(model: ReducedModel, curves: Sequence[ModeCurves]) -> dict[int, str]:
    """By foliation: the modes by rising frequency, then those without a backbone."""
    titles = {own.foliation: mode_title(number, own) for number, own in enumerate(curves, start=1)}
    for index, foliation in enumerate(model.foliations):
        titles.setdefault(index, f"Foliation {index + 1}, {len(foliation.columns)}-dimensional")
    return titles


def mode_shape(
    model: ReducedModel, curves: ModeCurves, amplitude: float, parameter: float | None
) -> Array:
    """Each channel's complex fundamental (channel,) at an amplitude. The largest is 1."""
    foliation, torus = model.foliations[curves.foliation], model.basis.torus(parameter)
    form = polar_form(model, foliation, torus)
    radius = np.interp(amplitude, curves.fitted.amplitude, curves.fitted.radius)
    upper = int(np.clip(np.searchsorted(form.radius, radius), 1, len(form.radius) - 1))
    share = float(np.interp(radius, form.radius[upper - 1 : upper + 1], [0, 1]))
    share = max(share, 1e-3) if upper == 1 else share
    ring = (1 - share) * form.surface[upper - 1] + share * form.surface[upper]
    orbits = on_manifold(model, foliation, np.stack([form.surface[0], ring]), torus)[1]
    # Each forcing phase has its own origin of angle, so a plain mean over them could cancel.
    return _normalised(np.linalg.svd(np.nan_to_num(np.fft.fft(orbits, axis=1)[:, 1]))[2][0])


def usual_shapes(
    model: ReducedModel, curves: Sequence[ModeCurves], parameter: float | None
) -> dict[int, Array]:
    """The shapes at `SHAPE_AT`, by foliation, of the modes that leave the steady state."""
    return {
        own.foliation: mode_shape(model, own, SHAPE_AT * own.largest_amplitude, parameter)
        for own in curves
        if own.largest_amplitude > 0
    }


def _normalised(shape: Array) -> Array:
    return shape / shape[np.abs(shape).argmax()]


def describe(
    model: ReducedModel,
    curves: Sequence[ModeCurves],
    shapes: dict[int, Array],
    channels: Sequence[str],
    amplitude_in: str,
    parameter: float | None,
) -> dict[str, str]:
    """The text of each foliation, by its title. `shapes` are the `usual_shapes`."""
    backbones, texts = {own.foliation: own for own in curves}, {}
    for index, title in foliation_titles(model, curves).items():
        foliation = model.foliations[index]
        if index in shapes:
            parts = mode_paragraphs(backbones[index], shapes[index], channels, amplitude_in)
        else:
            parts = _linear_modes(model, foliation, channels, parameter)
        parts.append(_map_lines(model, foliation, parameter))
        texts[title] = "\n\n".join("\n".join(part) for part in parts)
    return texts


def as_document(texts: dict[str, str]) -> str:
    """The result of `describe` under its headings."""
    return "\n\n\n".join(f"{title}\n{'=' * len(title)}\n\n{text}" for title, text in texts.items())


def amplitude_equations(curves: ModeCurves) -> list[str]:
    """Short polynomials where they follow the backbone. Friction needs a table instead."""
    curve, largest = curves.fitted, curves.largest_amplitude
    amplitude = np.append(curve.amplitude[curve.amplitude < largest], largest)
    rates = curve.frequency_rad_s * curve.damping_ratio_secant, curve.frequency_rad_s
    values = np.column_stack([np.interp(amplitude, curve.amplitude, rate) for rate in rates])
    scale = np.maximum(np.abs(values).mean(axis=0), 1e-300)
    fits = [
        _polynomial(amplitude, column, tolerance)
        for column, tolerance in zip(values.T, _TOLERANCES * scale, strict=True)
    ]
    lines = ["  dA/dt   = -decay(A) A", "  dphi/dt = omega(A)", ""]
    if fits[0] is not None and fits[1] is not None:
        lines += [f"  decay(A) = {fits[0][0]}", f"  omega(A) = {fits[1][0]}"]
        errors, form = np.array([fits[0][1], fits[1][1]]), "These follow"
    else:
        table, errors = _knots(amplitude, values, _TOLERANCES * scale)
        rows = [[f"{value:.6g}" for value in row] for row in table]
        lines += aligned([["A", "decay (1/s)", "omega (rad/s)"], *rows])
        form = "Straight lines between the rows follow"
    decay, frequency = (f"{max(100 * error, 1e-4):.2g} %" for error in errors / scale)
    return [
        *lines,
        "",
        *_paragraph(
            f"{form} the backbone up to A = {largest:.4g}, within {decay} of the mean decay rate "
            f"and {frequency} of the frequency."
        ),
    ]


def _polynomial(amplitude: Array, values: Array, tolerance: float) -> tuple[str, float] | None:
    """The shortest one within the tolerance, as printed, and its error."""
    for terms in range(1, _MOST_POWERS + 1):
        for spacing in 2, 1:  # even powers suit smooth forces
            powers = spacing * np.arange(terms)
            matrix = (amplitude[:, None] / amplitude[-1]) ** powers
            units = amplitude[-1] ** powers
            printed = [
                float(f"{value:.6g}") for value in np.linalg.lstsq(matrix, values)[0] / units
            ]
            error = float(np.abs(matrix @ (printed * units) - values).max())
            if error <= tolerance:
                text = f"{printed[0]:.6g}"
                for power, value in zip(powers[1:], printed[1:], strict=True):
                    text += f" {'-' if value < 0 else '+'} {abs(value):.6g} {_power('A', power)}"
                return text, error
    return None


def _knots(amplitude: Array, values: Array, tolerances: Array) -> tuple[Array, Array]:
    """Rows (knot, 3) as printed, each added where interpolation is worst, and the errors (2,)."""
    printed = np.char.mod("%.6g", np.column_stack([amplitude, values])).astype(float)
    rows = [0, len(amplitude) - 1]
    while True:
        table = printed[sorted(rows)]
        lines = [np.interp(amplitude, table[:, 0], column) for column in table.T[1:]]
        errors = np.abs(np.column_stack(lines) - values)
        excess = (errors / tolerances).max(axis=1)
        if excess.max() <= 1 or len(rows) == _MOST_KNOTS:
            return table, errors.max(axis=0)
        rows.append(int(excess.argmax()))


def _shape_table(shape: Array, channels: Sequence[str]) -> list[str]:
    degrees = np.round(np.degrees(np.angle(shape)), 1) + 0.0
    rows = [
        [name, f"{size:.4f}", f"{angle:.1f}" if size >= 5e-5 else "-"]
        for name, size, angle in zip(channels, np.abs(shape), degrees, strict=True)
    ]
    return aligned([["channel", "size", "phase (deg)"], *rows])


def _linear_modes(
    model: ReducedModel, foliation: Foliation, channels: Sequence[str], parameter: float | None
) -> list[list[str]]:
    """A foliation without a backbone is described by the linear modes that it started from."""
    shapes = np.tensordot(model.basis.torus(parameter).alpha[0], model.coordinates.shapes, 1)
    parts = []
    for mode in model.coordinates.modes:
        if mode.columns[0] in foliation.columns:
            shape = shapes[:, mode.columns] @ np.array([1, -1j])[: len(mode.columns)]
            heading = (
                f"Linear mode with decay {-mode.exponent.real:.6g} 1/s and omega "
                f"{mode.exponent.imag:.6g} rad/s ({mode.exponent.imag / math.tau:.6g} Hz):"
            )
            parts.append([heading, *_shape_table(_normalised(shape), channels)])
    return parts


def _map_lines(model: ReducedModel, foliation: Foliation, parameter: float | None) -> list[str]:
    conjugate_map, size = foliation.conjugate_map, len(foliation.columns)
    opening = f"Conjugate map, one step of {model.step:.9g} s"
    if not isinstance(conjugate_map, PolynomialMap):
        return _paragraph(
            f"{opening}: a spline map, which turns and shrinks the latent state at these rates."
        )
    if not conjugate_map.coefficients.any():
        return [f"{opening}: the null map, so these modes are taken to be at rest."]
    if size > _MOST_COLUMNS:
        return [f"{opening}: of order {conjugate_map.order} in {size} variables, too many to list."]
    alpha = at_own_nodes(model.basis.torus(parameter).alpha, conjugate_map.nodes).mean(axis=0)
    coefficients = (conjugate_map.coefficients @ alpha).T
    exponents = conjugate_map.table.exponents[1:]
    if conjugate_map.nodes > 1 or conjugate_map.gains.size:
        opening += ", averaged over any forcing"
        opening += "" if parameter is None else f", at the parameter {parameter:.6g}"
    peak = model.peaks[foliation.columns[0]]
    effect = np.abs(coefficients).max(axis=1) * peak ** exponents.sum(axis=1)
    shown = np.sort(np.argsort(-effect)[:_MOST_TERMS])
    if len(shown) < len(effect):
        opening += f". These are the {len(shown)} largest of its {len(effect)} terms"
    names = [f"z{number}" for number in range(1, size + 1)]
    rows = [
        [
            " ".join(_power(*factor) for factor in zip(names, powers, strict=True) if factor[1]),
            *(f"{value:.9e}" for value in values),
        ]
        for powers, values in zip(exponents[shown], coefficients[shown], strict=True)
    ]
    return [
        *_paragraph(f"{opening}. Training reaches |z| = {peak:.4g}."),
        *aligned([["term", *(f"next {name}" for name in names)], *rows]),
    ]


def _power(name: str, power: int) -> str:
    return name if power == 1 else f"{name}^{power}"


def _paragraph(text: str) -> list[str]:
    return textwrap.wrap(text, 90)
