"""Free runs of the reduced model at the recorded rate, from a state fitted to given samples."""

import math

import numpy as np

from foliations.analysis.manifolds import manifold
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.model.spline_map import as_complex
from foliations.support.arrays import Array

_DIFFERENCE = 1e-7
_SPLINE_DEGREE = 5


def free_run(model: ReducedModel, initial: Array, alpha: Array) -> Array:
    """Map states (run, coordinate) to (run, sample, coordinate), under alpha (sample, node)."""
    stride, samples = model.coordinates.stride, len(alpha)
    if stride == 1:
        return model.advance(initial, alpha)
    from scipy.interpolate import make_interp_spline

    knots = stride * np.arange(max(math.ceil(samples / stride), _SPLINE_DEGREE) + 1)
    coarse = model.advance(initial, alpha[np.minimum(knots, samples - 1)])
    if not np.isfinite(coarse).all():
        return np.full((len(initial), samples, initial.shape[1]), np.nan)
    # With each mode's own turning taken out, what is left to interpolate is slow.
    spline = make_interp_spline(knots, _turned(model, coarse, -knots), _SPLINE_DEGREE, axis=1)
    return _turned(model, spline(np.arange(samples)), np.arange(samples))


def _turned(model: ReducedModel, z: Array, samples: Array) -> Array:
    result = z.copy()
    for mode in model.coordinates.modes:
        if len(mode.columns) == 2:
            state = as_complex(z[:, :, mode.columns].reshape(-1, 2)).reshape(z.shape[:2])
            state = state * np.exp(1j * mode.exponent.imag * model.dt * samples)
            result[:, :, mode.columns] = np.stack([state.real, state.imag], axis=-1)
    return result


def fit_initial_state(model: ReducedModel, values: Array, alpha: Array) -> tuple[Array, Array]:
    """The latent state (coordinate,) at the first sample whose free run best matches `values`,
    and that run (sample, coordinate).

    Each channel counts by its typical error, and the training amplitudes are a weak prior, which
    decides only what the samples leave open. The horizon doubles so that no cycle is slipped.
    """
    fastest = max(abs(mode.exponent) for mode in model.coordinates.modes)
    period = math.tau / max(fastest * model.dt, 1e-12)
    horizon = max(math.ceil(min(period, len(values))), 8)
    state = np.zeros(len(model.peaks))
    if (window := model.coordinates.window) <= len(values):
        state = encode_windows(model, values[:window], alpha[:window])[0]
        horizon = max(horizon, window)
    while 1.5 * horizon < len(values):
        state = _refine(model, state, values[:horizon], alpha[:horizon], tolerance=1e-2)
        horizon *= 2
    state = _refine(model, state, values, alpha, tolerance=1e-8)
    return state, free_run(model, state[None], alpha)[0]


def _refine(
    model: ReducedModel, start: Array, values: Array, alpha: Array, tolerance: float
) -> Array:
    from scipy.optimize import least_squares

    def residuals(states: Array) -> Array:
        z = free_run(model, states * model.peaks, alpha).reshape(-1, len(start))
        if not np.isfinite(z).all():
            return np.full((len(states), values.size + len(start)), np.inf)
        decoded = model.decode(z, np.tile(alpha, (len(states), 1)))[0]
        missed = (decoded.reshape(len(states), *values.shape) - values) / model.misfit
        return np.hstack([missed.reshape(len(states), -1), states])

    def jacobian(state: Array) -> Array:
        around = residuals(state + _DIFFERENCE * np.eye(len(state) + 1, len(state), -1))
        if not np.isfinite(around).all():
            return np.zeros((around.shape[1], len(state)))
        return (around[1:] - around[0]).T / _DIFFERENCE

    scaled = start / model.peaks
    if not np.isfinite(residuals(scaled[None])).all():
        scaled = np.zeros_like(scaled)
    solution = least_squares(
        lambda state: residuals(state[None])[0], scaled, jacobian, ftol=tolerance, max_nfev=40
    )
    return solution.x * model.peaks


def encode_windows(model: ReducedModel, values: Array, alpha: Array) -> Array:
    """The latent state at the start of every whole window; alpha is given at every sample."""
    alpha = alpha[model.coordinates.starts(len(values), stride=1)]
    x = model.coordinates.transform(values, alpha, stride=1)
    return manifold.encode(model.foliations, x, alpha)


def encode_record(model: ReducedModel, values: Array, alpha: Array) -> Array:
    """A latent state for every sample. The last ones, which start no window, are a free run."""
    if len(values) < model.coordinates.window:
        return fit_initial_state(model, values, alpha)[1]
    z = encode_windows(model, values, alpha)
    return np.concatenate([z[:-1], free_run(model, z[-1:], alpha[len(z) - 1 :])[0]])
