"""Find impacts: the moments at which the motion stops following from its own past.

Free motion, beats included, is predicted well by a linear filter of its recent samples. After an
impact the prediction is wrong until the filter's memory has passed the contact.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from foliations.records.decays.motion import block_means, moving_mean, spread
from foliations.support.arrays import Array, Indices

_SAMPLES_A_PERIOD = 8  # kept when decimating
_ORDER = 24
_HORIZON = 16  # samples ahead: about two periods, so that a wrong prediction is plainly wrong
_JUMP = 4.0  # of the prediction error, over its level just before
_MATERIAL = 0.2  # the error's least share of the motion
_FAINT = 0.025  # of the largest motion
_FITTED_ROWS = 8000
_CONTACT_PERIODS = 12  # a hammer may bounce within these


def find_breaks(motion: Array, period: float, gaps: Indices) -> list[tuple[int, int]]:
    """For each break in the motion, a sample surely before it and the first that shows it."""
    stride = _stride(period)
    coarse = block_means(motion, stride)
    memory = _ORDER + _HORIZON
    if len(coarse) < 4 * memory:
        return []
    error = np.zeros(len(coarse))
    error[memory - 1 :] = _squared_error(coarse, _HORIZON)
    half = _HORIZON // 2
    samples = np.arange(memory + _HORIZON, len(coarse) - 2 * _HORIZON)
    # Both halves of the horizon must be wrong: a lone bad sample is not an impact.
    halves = moving_mean(error, half)
    after = np.minimum(halves[samples], halves[samples + half])
    sums = np.cumsum(error)
    since = np.maximum(samples - 2 * memory, memory - 2)
    before = (sums[samples - 3] - sums[since]) / (samples - 3 - since)
    power = np.sum(moving_mean(coarse**2, _HORIZON) - moving_mean(coarse, _HORIZON) ** 2, axis=1)
    earlier, later = power[samples - _HORIZON], power[samples]
    audible = np.maximum(earlier, later) > 1e-5 * power.max()
    broken = (after > _JUMP**2 * before) & (after > _MATERIAL**2 * later) & audible
    # Friction surprises the predictor too, when it stops a faint mode that was already collapsing.
    is_strong = later > np.minimum(2 * earlier, 0.1 * power.max())
    is_strong &= after > _FAINT**2 * power.max()
    is_disturbed = (after > 0.6 * earlier) & (earlier > 0.5 * power[samples - 2 * _HORIZON])
    broken &= is_strong | (is_disturbed & (after > 2 * _JUMP**2 * np.median(error)))
    for gap in gaps // stride:  # a gap spoils the prediction too; only a leap in level counts
        near = slice(*np.searchsorted(samples, [gap - _HORIZON, gap + memory]))
        broken[near] &= later[near] > _JUMP**2 * earlier[near]
    breaks: list[tuple[int, int]] = []
    resume = 0
    for index in np.flatnonzero(broken):
        sample = samples[index]
        if sample < resume:
            continue
        ahead = error[sample - half : sample + memory]
        # An impact with its echo in the predictor's memory fills the horizon; an outlier does not.
        lasting = np.median(error[sample : sample + _HORIZON]) > _JUMP * before[index]
        if not lasting:
            continue
        seen = np.argmax(ahead > min(_JUMP**2 * before[index], after[index]))
        shown = np.argmax(ahead >= max(ahead[seen], 0.05 * ahead[: 3 * half].max()))
        first = sample - half
        breaks.append((int(first + seen - half) * stride, int(first + shown) * stride))
        resume = sample + 2 * memory
    return breaks


def end_of_random_shaking(motion: Array, period: float) -> int | None:
    """The first free sample, if the motion stops being unpredictable while it is still strong."""
    stride = _stride(period)
    coarse = block_means(motion, stride)
    memory = _ORDER + _HORIZON
    window = 2 * memory
    if len(coarse) < 6 * window:
        return None
    squared = _squared_error(coarse, _HORIZON)  # of the samples from memory - 1 on
    error = moving_mean(squared, window)
    power = np.sum(moving_mean(coarse**2, window) - moving_mean(coarse, window) ** 2, axis=1)
    ends = np.arange(3 * window, len(error) - window)
    driven = np.array([error[ends - count * window] for count in (1, 2, 3)])
    later = np.maximum(error[ends + _HORIZON], error[ends + window])
    highest_later = np.maximum.accumulate(error[::-1])[::-1][ends + _HORIZON]
    # The error of a nonlinear decay falls too, but by degrees; that of noise never does.
    drop = np.exp(np.log(driven + 1e-300).mean(axis=0)) / (later + 1e-300)
    is_end = (driven.min(axis=0) > 3 * later) & (driven.max(axis=0) < 6 * driven.min(axis=0))
    is_end &= (drop > 5) & (drop * later > 2 * highest_later) & (driven[0] > 0.4 * driven[2])
    is_end &= (power[ends] > 0.03 * power.max()) & (driven[0] > 1e-3 * power[ends])
    has_grown = np.logical_or.accumulate(power > 1.3 * np.minimum.accumulate(power))
    is_end &= has_grown[ends - window]
    if not is_end.any():
        return None
    end = ends[is_end][np.argmax(drop[is_end])]
    near = moving_mean(squared[end - window : end + window], _HORIZON // 2)
    wrong = np.flatnonzero(
        near > min(0.1 * error[end - window] + 2 * error[end + window], near.max() / 2)
    )
    # A prediction is wrong for at least its horizon after the last force.
    return int(end - window + wrong[-1] + memory) * stride


def end_of_lead_in(motion: Array, period: float) -> int | None:
    """The first moving sample, if the motion starts abruptly after standing still."""
    distance = np.linalg.norm(motion - np.median(motion[:3], axis=0), axis=1)
    moving = int(np.argmax(distance > 0.25 * distance.max()))
    width = max(round(period), 4)
    if moving < 3 or len(motion) < moving + 2 * width:
        return None
    level = spread(motion[moving : moving + 2 * width])
    # The rise from rest to a quarter of the peak takes at most a period.
    for still in np.unique(np.linspace(max(moving - width, 3), moving, 16).astype(int))[::-1]:
        quiet = spread(motion[:still])
        if still >= 1.5 * width:
            is_lead_in = quiet < level / 5
        else:  # a smooth crest is flat too, but never this much flatter than what follows it
            sequel = spread(motion[still : still + max(still, 4)])
            flatness = 12 if still >= max(6, period / 2) else 200  # modes may cancel for a moment
            is_lead_in = quiet < level / flatness and quiet < sequel / 12 and still >= period / 4
        if is_lead_in:
            return moving
    return None


def end_of_contact(motion: Array, period: float) -> int:
    """The first free sample of motion that starts with an impact.

    A sample follows from the later ones only if no force acts in between.
    """
    stride = _stride(period)
    width = int(np.ceil(period))
    # A contact that excites a mode lasts less than its period; a fast decay can spare only half.
    is_lasting = spread(motion[2 * width : 4 * width]) > 0.75 * spread(motion[: 2 * width])
    least = (width if is_lasting else width // 2) + 1
    reach = max(round(_CONTACT_PERIODS * period / stride), 2 * _ORDER)
    coarse = block_means(motion[: 8 * reach * stride], stride)
    if len(coarse) < 4 * _ORDER:
        return least
    error = _squared_error(coarse[::-1], 1, unfitted=width // stride)[::-1]
    following = moving_mean(error[2:], _ORDER)[:reach]
    error = error[: len(following)]
    forced = (error > 3 * _JUMP**2 * following) & (error > 2e-3 * spread(coarse[:reach]) ** 2)
    # Motion that friction has stopped does not tell its past either, though no force acted.
    energy = moving_mean(np.sum((coarse - coarse.mean(axis=0)) ** 2, axis=1)[2:], _ORDER)[:reach]
    forced &= energy[: len(forced)] > 0.03 * energy.max()
    if not forced.any():
        return least
    return max(least, int(np.flatnonzero(forced)[-1] + 3) * stride)


def _stride(period: float) -> int:
    return max(1, round(period / _SAMPLES_A_PERIOD))


def _squared_error(motion: Array, horizon: int, unfitted: int = 0) -> Array:
    """The squared error of predicting each sample that has a full past, `horizon` samples ahead.

    The last `unfitted` samples do not shape the predictor.
    """
    total = np.zeros(len(motion) - _ORDER - horizon + 1)
    for component in motion.T:
        past = sliding_window_view(component[:-horizon], _ORDER)
        future = component[_ORDER + horizon - 1 :]
        rows = slice(0, len(future) - unfitted, len(future) // _FITTED_ROWS + 1)
        design = np.column_stack([past[rows], np.ones(len(past[rows]))])
        weighted = design
        for _ in range(3):  # reweighted, so that the impacts do not bend the predictor
            gram = weighted.T @ design
            gram += 1e-12 * np.trace(gram) * np.eye(_ORDER + 1)
            taps = np.linalg.solve(gram, weighted.T @ future[rows])
            misfit = (future[rows] - design @ taps) ** 2
            weighted = design / (1 + misfit / (4 * misfit.mean() + 1e-300))[:, None]
        total += (future - np.correlate(component[:-horizon], taps[:-1]) - taps[-1]) ** 2
    return total
