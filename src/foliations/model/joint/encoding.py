"""From recorded channels to the joint model's states."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from foliations.model.joint.decoder import profile_values
from foliations.model.joint.departure import departures
from foliations.model.joint.flow_kernels import CROSS, MIXING, RESONANT_REAL
from foliations.model.joint.joint_model import JointModel, to_latent, to_states
from foliations.support.arrays import Array, Indices

# Samples and values that fix a state; more would only average noise that is gone already.
_MOST_SAMPLES, _MOST_VALUES, _FEWEST_SAMPLES = 1024, 2**13, 64
_ITERATIONS, _HALVINGS = 12, 5
_TURNS = 4  # each leaves of the sidebands about their share of the motion
_PATIENCE, _FEW_STEPS = 32, 128
_DIFFERENCE = 1e-6
_FAINT = 1e-4  # of its peak: the amplitude from which every mode starts


def spread_rows(count: int, most: int) -> Indices:
    """At most so many of `count` rows: irregular, so that nothing aliases, and densest at first."""
    if count <= most:
        return np.arange(count)
    shares = (np.arange(most) + np.random.default_rng(0).random(most)) ** 2
    return np.unique((shares * count / most**2).astype(int))


def fit_state(
    model: JointModel, values: Array, parameter: float, usable: Array | None = None
) -> Array:
    """The latent coordinates at the first sample whose free run best matches the usable `values`.

    Each channel counts by its typical error, and the training amplitudes are a weak prior, which
    decides only what the samples leave open. The horizon doubles so that no cycle is slipped.
    """
    sound = np.arange(len(values)) if usable is None else np.flatnonzero(usable)
    most = int(np.clip(_MOST_VALUES // model.mixing.shape[1], _FEWEST_SAMPLES, _MOST_SAMPLES))

    def refined(z: Array, horizon: int, enough: float) -> Array:
        samples = sound[spread_rows(horizon, most)]
        # What fitted a short horizon may run away within a longer one. Then start afresh.
        for start in (z, _FAINT * model.peaks):
            with suppress(FloatingPointError):
                return _refined(model, start, samples, values[samples], parameter, enough)
        return z

    z, horizon = _FAINT * model.peaks, len(sound)
    if len(model.nonlinear):
        fastest = np.abs(model.path(to_states(model.peaks / 2**0.5), 1, parameter).rates[0, 1::2])
        period = math.ceil(math.tau * model.stride / fastest.max())
        horizon = max(period, 4 * model.flow.modes // values.shape[1], 8)
    while 1.5 * horizon < len(sound):
        z, horizon = refined(z, horizon, 1e-2), 2 * horizon
    return refined(z, len(sound), 1e-7) if len(sound) else z


def _most_steps(model: JointModel, z: Array, length: int, parameter: float) -> int:
    """A run that needs far more steps than the start, or than the training amplitudes, has run
    away, which is slow to find out."""
    steps = len(model.path(to_states(z), length, parameter).times)
    if steps > _FEW_STEPS:
        with suppress(FloatingPointError):
            usual = len(model.path(to_states(model.peaks / 2**0.5), length, parameter).times)
            steps = min(steps, max(usual, _FEW_STEPS))
    return _PATIENCE * steps


def _refined(
    model: JointModel, z: Array, samples: Indices, values: Array, parameter: float, enough: float
) -> Array:
    """Gauss-Newton steps, until one gains less than the share `enough`."""
    times, decoder, length = samples / model.stride, model.decoder, int(samples[-1]) + 1
    wanted, coefficients = values @ model.mixing, decoder.coefficients @ model.mixing
    # A linear mode moves with its own start alone, and only a resonance feels a phase. So few of
    # the derivatives by the initial state need differences.
    nonlinear = replace(model, flow=model.flow.of_modes(model.nonlinear.tolist()))
    columns = np.arange(len(z), dtype=int).reshape(-1, 2)[model.nonlinear].ravel()
    is_resonant = (model.flow.kind >= RESONANT_REAL).any()
    acting = np.flatnonzero((columns % 2 == 0) | is_resonant)
    # Those that pull on no other mode share one run.
    flow = nonlinear.flow
    sources = flow.terms[np.isin(flow.kind, (CROSS, MIXING)), 2]
    is_alone = ~(np.isin(acting // 2, sources) | is_resonant)
    run_of = np.where(is_alone, 0, np.cumsum(~is_alone))
    moves = np.zeros((2 + np.count_nonzero(~is_alone), len(columns)))
    moves[1 + run_of, acting] = _DIFFERENCE
    is_felt = ~is_alone | (np.arange(len(columns))[:, None] // 2 == acting // 2)

    steps = _most_steps(model, z, length, parameter)
    duration = -(-length // model.stride)

    def misses(z: Array) -> tuple[Array, Array, Array]:
        states = model.flow.run(to_states(z), duration, parameter, None, steps).at(times)
        tones = decoder.tones(states, parameter)
        return states, tones, np.append(wanted - (tones @ coefficients).real, -z / model.peaks)

    states, tones, left = misses(z)
    for _ in range(_ITERATIONS):
        slopes = profile_values(np.exp(states[:, ::2]))[1]
        by_state = np.empty((*wanted.shape, len(z)))
        for mode, orders in enumerate(decoder.orders.T):
            own = np.flatnonzero(orders | decoder.profiles[:, mode])
            powers = slopes[:, mode, decoder.profiles[own, mode]] + (orders[own] != 0)
            by_state[:, :, 2 * mode] = ((tones[:, own] * powers) @ coefficients[own]).real
            by_state[:, :, 2 * mode + 1] = -((tones[:, own] * orders[own]) @ coefficients[own]).imag
        if len(columns):
            paths = (nonlinear.path(s, length, parameter) for s in to_states(z)[columns] + moves)
            runs = np.stack([path.at(times) for path in paths], axis=2)
            moved = (runs[:, :, 1 + run_of] - runs[:, :, :1]) / _DIFFERENCE * is_felt
            by_state[:, :, columns[acting]] = by_state[:, :, columns] @ moved
        # From log z to z over its peak, which can pass through 0.
        scaled = np.conj((z / model.peaks).view(complex) + 1e-300)
        jacobian = (by_state.reshape(-1, len(z)).view(complex) / scaled).view(float)
        gram = jacobian.T @ jacobian
        gram[np.diag_indices_from(gram)] += 1 + 1e-14 * gram.diagonal()
        step = model.peaks * np.linalg.solve(gram, left[: -len(z)] @ jacobian + left[-len(z) :])
        before = left @ left
        for _ in range(_HALVINGS):
            with suppress(FloatingPointError):
                trial = misses(z + step)
                if trial[2] @ trial[2] < before:
                    z, (states, tones, left) = z + step, trial
                    break
            step /= 3
        if left @ left > (1 - enough) * before:
            break
    return z


def without_forcing(
    model: JointModel, values: Array, alpha: Array, follow: Callable[[Array], Array]
) -> Array:
    """The channels less a forcing's part. `follow` gives the states of channels without one, and
    those give the sidebands, in turn."""
    if model.forced is None:
        return values
    left = values - model.forced_part(np.zeros((len(values), len(model.peaks))), alpha)
    for _ in range(_TURNS):
        left = values - model.forced_part(np.nan_to_num(follow(left)), alpha)
    return left


def best_start(model: JointModel, values: Array, alpha: Array, usable: Array | None) -> Array:
    """`fit_state`, for a record's basis values (sample, node)."""

    def start(left: Array) -> Array:
        return fit_state(model, left, model.parameter(alpha), usable)

    return start(without_forcing(model, values, alpha, lambda x: model.free_run(start(x), alpha)))


def encode(model: JointModel, values: Array, parameter: float) -> Array:
    """Latent coordinates (sample, latent). Rows without a whole window of their own follow from
    the nearest one by the flow."""
    encoder = model.encoder
    if encoder is None or len(values) < encoder.window:
        return _followed(model, values, parameter)
    z = encoder(values)
    # Run backwards, the flow would amplify the noise, so the first window has its start fitted.
    ends = fit_state(model, values[: encoder.window], parameter), z[-1]
    lengths = encoder.lead, encoder.window - encoder.lead
    first, last = (model.run(*end, parameter) for end in zip(ends, lengths, strict=True))
    return np.concatenate([first, z, last[1:]])


def _followed(model: JointModel, values: Array, parameter: float) -> Array:
    """Without an encoder: the best free run, corrected by the record's departure from it."""
    initial = to_states(fit_state(model, values, parameter))
    path, times = model.path(initial, len(values), parameter), np.arange(len(values)) / model.stride
    states = path.at(times)
    residual = values - model.decoder(states, parameter)
    found = departures(model, path, residual, 1 / model.stride, most=len(values))
    errors = np.column_stack(
        [np.interp(times, own.times, own.errors[:, mode]) for mode, own in enumerate(found)]
    )
    return to_latent(states) + (errors * np.exp(1j * states[:, 1::2])).view(float)
