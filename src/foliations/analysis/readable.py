"""A mode in readable form: its equations of motion and its shape."""

import numpy as np

from foliations.analysis.mode_backbone import ModeCurves, on_manifold, polar_form
from foliations.analysis.reduced_model import ReducedModel
from foliations.arrays import Array

_HIGHEST_DEGREE = 8
_FREQUENCY_TOLERANCE, _DECAY_TOLERANCE = 2e-4, 1e-2


def mode_shape(
    model: ReducedModel, curves: ModeCurves, amplitude: float, parameter: float | None
) -> Array:
    """Each channel's complex fundamental (channel,) at an amplitude. The largest is 1."""
    foliation, torus = model.foliations[curves.foliation], model.basis.torus(parameter)
    form = polar_form(model, foliation, torus)
    radius = np.interp(amplitude, curves.fitted.amplitude, curves.fitted.radius)
    row = max(int(np.abs(form.radius - radius).argmin()), 1)
    orbit = on_manifold(model, foliation, form.surface[[0, row]], torus)[1]
    shape = np.fft.fft(orbit.mean(axis=0), axis=0)[1]
    return shape / shape[np.abs(shape).argmax()]


def equations(curves: ModeCurves) -> str:
    """The amplitude and phase equations, as the shortest polynomials that follow the backbone."""
    curve, largest = curves.fitted, curves.largest_amplitude
    if not largest > 0:
        return "The backbone does not leave the steady state."
    a = np.linspace(0, 1, 201)
    frequency = np.interp(a * largest, curve.amplitude, curve.frequency_rad_s)
    decay = frequency * np.interp(a * largest, curve.amplitude, curve.damping_ratio_secant)
    decay_text, decay_error = _polynomial(a, decay, _DECAY_TOLERANCE)
    frequency_text, frequency_error = _polynomial(a, frequency, _FREQUENCY_TOLERANCE)
    return (
        f"dA/dt   = -A ({decay_text})\n"
        f"dphi/dt = {frequency_text}\n"
        f"with a = A / {largest:.6g} up to 1, and t in seconds. These follow the backbone within "
        f"{decay_error:.2%} in decay rate and {frequency_error:.3%} in frequency."
    )


def _polynomial(a: Array, values: Array, tolerance: float) -> tuple[str, float]:
    """Even powers suit smooth forces; friction needs powers of the square root."""
    best: tuple[float, Array, Array] | None = None
    for terms in range(1, _HIGHEST_DEGREE + 1):
        for spacing in 2.0, 1.0, 0.5:
            powers = spacing * np.arange(terms)
            matrix = a[:, None] ** powers
            fitted = np.linalg.lstsq(matrix, values)[0]
            printed = np.array([float(f"{value:.7g}") for value in fitted])
            error = float(np.abs(matrix @ printed - values).max() / np.abs(values).mean())
            if best is None or error < best[0]:
                best = error, powers, printed
        if best is not None and best[0] <= tolerance:
            break
    assert best is not None
    error, powers, coefficients = best
    text = f"{coefficients[0]:.7g}"
    for power, value in zip(powers[1:], coefficients[1:], strict=True):
        text += (
            f" {'-' if value < 0 else '+'} {abs(value):.7g} a" + f"^{power:g}" * (power != 1).item()
        )
    return text, error
