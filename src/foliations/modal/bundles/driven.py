"""Modal coordinates of recordings under a library basis, by subspace identification.

Irregular forcing keeps the structure moving, so there are no decays to track. The modes are
instead whatever the past says about the future once the forcing's own effect is regressed out.
The window is as short as possible: the forcing after its first sample is not a function of theta.
The steady state is the records' mean, and the conjugate maps' constant terms carry the forcing.
"""

import math

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.modal.bundles.decomposition import find_bundles, mode_scales
from foliations.modal.coordinates import ModalCoordinates
from foliations.modal.linear_model import LinearModel
from foliations.records.recordings import Recordings
from foliations.settings.schema import DataSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes
from foliations.support.workers import gram, row_blocks

LAGS = 12  # of the past and of the future
MOST_REGRESSORS = 1500
SAMPLES_PER_REGRESSOR = 4
WEAKEST = 1e-2  # of the strongest state; below it nonlinearity imitates modes
LEAST_VISIBILITY = 1e-3  # of a state in the window, against the most visible one


def driven_coordinates(
    recordings: Recordings, basis: ForcingBasis, data: DataSettings, notes: Notes
) -> tuple[ModalCoordinates, Array, Array]:
    """The coordinates, the noise of the channels (channel,) and its image (coordinate,)."""
    if (data.decimate or 1) > 1 or isinstance(data.modes, list):
        raise FoliationsError(
            "forcing=library needs the forcing at every sample, and finds modes by their number. "
            "Leave data.decimate open, and give data.modes as a count."
        )
    records = recordings.with_role("train")
    everything = np.concatenate([record.values for record in records])
    offset, scale, channels = everything.mean(axis=0), everything.std(axis=0), everything.shape[1]
    if not scale.any():
        raise FoliationsError("The training records are constant. Check data.channels.")
    scale = np.where(scale > 0, scale, 1.0)
    values = [(record.values - offset) / scale for record in records]
    alphas = [basis.evaluate(record.forcing) for record in records]

    directions, strengths, noise = _predictable(values, alphas, data.delay or 1)
    order = _order(strengths, channels, data, notes)
    future = directions[:, :order]
    matrix = np.linalg.lstsq(future[:-channels], future[channels:], rcond=None)[0]
    window = _window(future, channels, data.delay, notes)
    linear = LinearModel(np.tile(matrix, (basis.size, 1, 1)), np.zeros((basis.size, order)))
    bundles = find_bundles(linear, basis)

    projection = bundles.left @ np.linalg.pinv(future[: window * channels])
    modes = bundles.modes(recordings.dt)
    states = [_lagged(each, window) @ projection[0].T for each in values if len(each) >= window]
    sizes = mode_scales(states, modes)
    coordinates = ModalCoordinates(
        window,
        1,
        np.tile(offset, (basis.size, window)),
        sizes[:, None] * projection / np.tile(scale, window),
        scale[:, None] * (future[:channels] @ bundles.right) / sizes,
        bundles.linear_map,
        modes,
    )
    noise = noise * scale if data.noise_floor is None else np.ones(channels) * data.noise_floor
    passed = np.linalg.norm(coordinates.projection[0] * np.tile(noise, window), axis=1)
    return coordinates, noise, passed


def _lagged(values: Array, lags: int) -> Array:
    """Map (sample, column) to windows (window, lag * column)."""
    windows = np.lib.stride_tricks.sliding_window_view(values, lags, axis=0)
    return windows.transpose(0, 2, 1).reshape(len(windows), -1)


def _predictable(
    values: list[Array], alphas: list[Array], least: int
) -> tuple[Array, Array, Array]:
    """The directions (lag * channel, state) of the future that the past predicts, their strengths,
    and each channel's error one step ahead."""
    channels, nodes = values[0].shape[1], alphas[0].shape[1]
    samples = sum(map(len, values))
    affordable = min(MOST_REGRESSORS, samples // SAMPLES_PER_REGRESSOR) // (channels + 2 * nodes)
    lags = max(min(LAGS, affordable, max(map(len, values)) // 4), least, 2)
    parts = [
        (own[rows.start : rows.stop + 2 * lags - 1], alpha[rows.start : rows.stop + 2 * lags - 1])
        for own, alpha in zip(values, alphas, strict=True)
        if len(own) >= 2 * lags
        for rows in row_blocks(len(own) - 2 * lags + 1, 2048)
    ]
    count = sum(len(own) - 2 * lags + 1 for own, _ in parts)
    inputs, outputs = 2 * lags * nodes, lags * channels
    if count <= 2 * (inputs + outputs):
        raise FoliationsError(
            f"The training records hold {samples} samples, too few to separate the modes from "
            f"{nodes} forcing functions. Give more or longer records, or lower forcing.degree "
            "or data.delay."
        )

    def block(index: slice) -> Array:
        own, alpha = parts[index.start]
        # The future's forcing comes first, then the past's, the past and the future.
        return np.hstack([_lagged(alpha, 2 * lags)[:, ::-1], _lagged(own, 2 * lags)])

    moments = gram(block, row_blocks(len(parts), 1), inputs + 2 * outputs) / count
    forcing = slice(inputs // 2)
    known, future = slice(inputs + outputs), slice(inputs + outputs, None)

    def explained(by: slice) -> Array:
        """The covariance of the part of the future that is linear in these regressors."""
        square = moments[by, by] + 1e-11 * np.eye(by.stop)
        return moments[future, by] @ np.linalg.solve(square, moments[by, future])

    by_both = explained(known)
    variances, directions = np.linalg.eigh(by_both - explained(forcing))
    errors = np.diag(moments[future, future] - by_both)[:channels]
    return directions[:, ::-1], np.sqrt(np.abs(variances[::-1])), np.sqrt(np.abs(errors))


def _order(strengths: Array, channels: int, data: DataSettings, notes: Notes) -> int:
    """The number of states: as given, or up to the widest gap in their strengths."""
    most = len(strengths) - channels
    given = 2 * data.modes if isinstance(data.modes, int) else data.components
    if given is not None:
        if given > most:
            raise FoliationsError(
                f"The records can show at most {most} states under forcing=library, not {given}. "
                "Lower data.modes or data.components, or raise data.delay."
            )
        return given
    clear = np.maximum(strengths, WEAKEST**2 * strengths[0])
    gaps = (clear[:-1] / clear[1:])[:most] * (strengths[:most] > WEAKEST * strengths[0])
    order = max(int(gaps[1:].argmax()) + 2 if most > 1 else 1, 1)
    notes.choose("data.components", order, "the states that stand out in the forced response")
    return order


def _window(future: Array, channels: int, given: int | None, notes: Notes) -> int:
    """The shortest window, or the given one, from which every state can be read."""
    lags, order = len(future) // channels, future.shape[1]
    for window in [given] if given else range(math.ceil(order / channels), lags + 1):
        visibility = np.linalg.svd(future[: window * channels], compute_uv=False)
        if len(visibility) == order and visibility[-1] > LEAST_VISIBILITY * visibility[0]:
            if given is None:
                notes.choose("data.delay", window, "the shortest window that holds the state")
            return window
    raise FoliationsError(
        f"data.delay={given} is too short to hold {order} states. Raise it, or leave it open."
    )
