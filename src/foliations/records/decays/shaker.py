"""Find where a shaker stops and starts, from the envelope of the motion.

Switching off leaves a corner in the envelope. Beats and nonlinear damping bend it smoothly.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from foliations.records.decays.motion import moving_mean
from foliations.support.arrays import Array

_MOST_POINTS = 3000
_FALL = 0.35  # nepers over which the rate of decay after a corner is measured
_PLATEAU_FALLS = 3.0  # a plateau lasts this many such falls; the crest of a beat lasts under two
_DEEP_TROUGH = 2.0  # ratios of the levels on both sides of a trough to its own
_SHALLOW_TROUGH = 1.25
_FEWEST_POINTS = 6  # on each side of a corner; more for later humps, which are most often beats
_WEAKEST_SHAKER = 0.2  # of the highest level


@dataclass(frozen=True)
class Run:
    """The samples `first` to `end` (exclusive) during which no shaker acts."""

    first: int
    end: int


def unshaken_runs(motion: Array, period: float) -> list[Run]:
    """The parts of (sample, component) that are left when shaking is cut out."""
    width = _width(period)
    if len(motion) < 16 * width:
        return [Run(0, len(motion))]
    hop = max(width, len(motion) // _MOST_POINTS)
    envelope = _envelope(motion, width, hop)
    centres = (width + hop) + hop * np.arange(len(envelope))
    runs = [Run(0, len(motion))]

    def stop_at(foot: int) -> None:
        runs[-1] = Run(runs[-1].first, int(centres[foot]) - 2 * hop)

    since = 0
    for first, end in pairwise([0, *_troughs(envelope, _DEEP_TROUGH), len(envelope)]):
        if first and envelope[first:end].max() < _WEAKEST_SHAKER * envelope.max():
            continue
        corner = _switch_off(np.log(envelope[first:end]), _FEWEST_POINTS * (3 if first else 1))
        if corner is None and not first:
            corner = _end_of_short_plateau(np.log(envelope[:end]))
        if corner is None:
            continue
        if first:
            stop_at(_foot(envelope[:end], first))
        else:
            runs.clear()
        since = first + corner
        runs.append(Run(int(centres[since]), len(motion)))
    if not since and (since := _end_of_rough_plateau(envelope)):
        runs = [Run(int(centres[since]), len(motion))]
    restart = _restart(envelope[since:])
    if restart is not None:
        stop_at(since + restart)
    return runs


def half_life(motion: Array, period: float) -> float:
    """The samples after which the oscillation stays below half its peak; infinite if never."""
    width = _width(period)
    level = _envelope(motion, width, width)
    fallen = np.flatnonzero(level > level.max() / 2)[-1] + 1
    return float((fallen + 1) * width) if fallen < len(level) else np.inf


def strength(motion: Array, period: float) -> float:
    """The typical size of the oscillation in (sample, component), whatever its mean does."""
    width = _width(period)
    return float(np.median(_envelope(motion, width, 1)))


def _width(period: float) -> int:
    """Whole periods that hold enough samples to average over."""
    return max(round(period), 2) * int(np.ceil(6 / period))


def _envelope(motion: Array, width: int, hop: int) -> Array:
    """The root mean square about the local mean, every `hop` samples."""
    energy = np.zeros(len(motion) - width + 1)
    for component in motion.T:
        energy += (component[width // 2 :][: len(energy)] - moving_mean(component, width)) ** 2
    energy = moving_mean(moving_mean(moving_mean(energy, width), hop), hop)[::hop]
    return np.sqrt(np.maximum(energy, 1e-12 * energy.max() + 1e-300))


def _troughs(envelope: Array, ratio: float) -> list[int]:
    """The lowest points between humps that reach a twentieth of the highest."""
    troughs, top, low = [], 0.0, 0
    least = envelope.max() / 20
    for index, level in enumerate(envelope):
        if top > ratio * envelope[low] < level and min(top, level) > least:
            troughs.append(low)
            top = 0.0
        if level > top:
            top, low = level, index
        elif level < envelope[low]:
            low = index
    return troughs


def _foot(envelope: Array, trough: int) -> int:
    """A point just before the rise that follows a trough."""
    hump = envelope[trough:] - envelope[trough]
    quarter, half = (int(np.argmax(hump > share * hump.max())) for share in (0.25, 0.5))
    tilt = 0.1 * hump.max() / max(half - quarter, 1)
    foot = int(np.argmin(hump[: half + 1] - tilt * np.arange(half + 1)))
    return trough + foot - (half - foot) // 8


def _restart(envelope: Array) -> int | None:
    """The point before shaking that lasts to the end, if the last hump is that and not a beat."""
    troughs = _troughs(envelope, _SHALLOW_TROUGH)
    crests = [envelope[first:end].max() for first, end in pairwise([0, *troughs, len(envelope)])]
    if not troughs:
        return None
    index = int(np.argmin(envelope[troughs]))  # the shaking may itself ripple
    trough = troughs[index]
    hump, foot = envelope[trough:], _foot(envelope, trough)
    crest, low = hump.max(), hump[0]
    if hump[-1] < 0.7 * crest or len(hump) < 8:
        return None
    climb = int(np.argmax(envelope[foot:] > 0.9 * crest))
    if envelope[foot + climb :].min() < 0.7 * crest:
        return None
    is_strong = crest > max(_DEEP_TROUGH * low, _WEAKEST_SHAKER * envelope.max())
    if is_strong and len(envelope) - foot - climb > max(_PLATEAU_FALLS * climb, 8):
        return foot
    if max(crests[1 : index + 1], default=0.0) > max(crest / 3, 2 * low):
        return None  # it has beaten before
    # A beat falls into its trough at least as fast as it climbs out, and its bottom is round.
    mark = low + (crest - low) / 4
    rise = max(int(np.argmax(envelope[foot:] > mark)), 1)
    dwell = int(np.argmax(np.append(envelope[:foot][::-1], np.inf) > mark))
    if dwell > max(3 * rise, 8) and crest > _DEEP_TROUGH * low:
        return foot
    # Nor does it come back to the level it fell from without bending down on the way.
    fall = np.log(envelope[int(np.argmax(envelope[:trough])) : foot])
    if is_strong and len(fall) > 8 and 0.6 < crest / np.exp(fall[0]) < 1.2:
        bulge = np.mean(fall - np.linspace(fall[0], fall[-1], len(fall)))
        if bulge < 0.02 * (fall[0] - fall[-1]) and len(fall) > foot / 2:
            return foot
    reach = int(np.argmax(hump > min(1.6 * low, (low + crest) / 2)))
    return foot if reach >= 6 and _has_corner(-envelope / low, trough, reach) else None


def _switch_off(level: Array, fewest: int) -> int | None:
    """The first free point after the last corner in a hump of the log envelope, if any."""
    peak = int(np.argmax(level))
    total = level[peak] - level[peak:].min()
    corners = set()
    for depth in np.minimum([0.05, 0.15, 0.4, 1.0, 2.0], 0.9 * total):
        upper, lower = (
            peak + int(np.argmax(level[peak:] < level[peak] - share * depth)) for share in (0.6, 1)
        )
        # Tilted by half the rate of decay, the envelope is highest at the corner.
        tilt = 0.2 * depth / max(lower - upper, 1)
        corners.add(int(np.argmax(level[: lower + 1] + tilt * np.arange(lower + 1))))
    for corner in sorted(corners, reverse=True):
        if min(corner, len(level) - corner) < fewest - 1 or level[corner] < level[peak] - 1:
            continue
        fall = min(_FALL, 0.8 * (level[corner] - level[corner:].min()))
        duration = max(int(np.argmax(level[corner:] < level[corner] - fall)), 1)
        if fall < 0.02 or level[corner + duration :].max() > level[corner] - fall / 4:
            continue
        if corner < 3 * _FEWEST_POINTS and _beats(level[corner : 4 * corner]):
            continue  # so few points cannot tell a corner from the first crest
        amplitude = np.exp(level - level[corner])
        reaches = {max(min(corner, scale * duration), fewest) for scale in (1, 2, 4)}
        if corner >= 12 * fewest:  # a long rise is too curved for one parabola
            reaches.add(corner // 4)
        if _has_plateau(level, corner, duration, fall, fewest) or any(
            _has_corner(amplitude, corner, reach) for reach in reaches
        ):
            return _past_corner(level, corner, duration)
    return None


def _end_of_short_plateau(level: Array) -> int | None:
    """The first free point after a flat start that is too short to fit a corner to."""
    for flat in range(min(3 * _FEWEST_POINTS, len(level) // 5), 2, -1):
        fall = level[flat] - level[2 * flat]
        # Over the same points, the round crest of a beat varies by at least an eighth of its fall.
        if (
            np.ptp(level[:flat]) < 0.07 * fall
            and level[flat] - level[flat + (flat + 1) // 2] > 0.4 * fall
            and fall > 20 * _scatter(level[flat : 5 * flat])
            and not _beats(level[flat : 5 * flat])
        ):
            return flat + 1
    return None


def _end_of_rough_plateau(envelope: Array) -> int:
    """The first free point after shaking that ripples too much to show a corner; 0 if none."""
    high = np.flatnonzero(envelope > 0.7 * envelope.max())
    fallen = np.flatnonzero(envelope > 0.25 * envelope.max())[-1] + 1
    fall = max(fallen - high[-1], 3)
    # A beat's crest lasts under three times its fall, and its trough about as long as its fall.
    is_plateau = high[-1] - high[0] > 4 * fall and len(envelope) - fallen > 4 * fall
    return int(high[-1]) + 1 if is_plateau else 0


def _beats(level: Array) -> bool:
    """Whether a falling log envelope rises again, while it is still well above the noise."""
    strong = level[: int(np.argmax(np.append(level, -np.inf) < level[0] - 1.5))]
    return bool(np.any(np.diff(strong) > 0))


def _scatter(level: Array) -> float:
    """The standard deviation of the envelope's noise, from differences two points apart."""
    return float(np.median(np.abs(level[4:] - 2 * level[2:-2] + level[:-4]))) / 1.65


def _has_plateau(level: Array, corner: int, duration: int, fall: float, fewest: int) -> bool:
    """Whether the envelope holds its level for much longer than it then takes to fall."""
    length = max(int(_PLATEAU_FALLS * duration), fewest)
    if corner < length:
        return False
    plateau = level[corner - length : corner]
    thirds = [part.mean() for part in np.array_split(plateau, 3)]
    scatter = _scatter(plateau)
    settled = np.median(level[corner + duration :][: duration + 2])
    return bool(
        np.ptp(thirds) < 0.12 * fall + 2 * scatter / np.sqrt(length / 3)
        and plateau.std() < 0.06 * fall + 1.5 * scatter
        and settled < plateau.mean() - max(0.8 * fall, 6 * scatter)
    )


def _has_corner(curve: Array, corner: int, reach: int) -> bool:
    """Whether the curve turns down at an angle: two parabolas fit it well, and a quintic worse."""
    points = np.arange(max(corner - reach, 0), min(corner + reach + 1, len(curve)))
    curve = curve[points]
    smooth = _misfit(np.vander((points - corner) / reach, 6), curve)[0]
    shifts = np.linspace(-1, 1, 13) * max(1.5, reach / 8)
    misfit, (_, before, after, *_) = min(
        (_misfit(_two_curves(points - corner - shift, reach), curve) for shift in shifts),
        key=lambda fit: fit[0],
    )
    is_close = np.sqrt(misfit / len(points)) < 0.02 * np.ptp(curve) + 1.5 * _scatter(curve)
    is_clear = smooth > max(misfit * (1.5 + 60 / len(points)), 1e-7 * len(points))
    return bool(is_close and is_clear and after < 0 and before > 0.3 * after)


def _two_curves(offsets: Array, reach: int) -> Array:
    """Parabolas on each side of 0 (point, term), their corner rounded as the envelope's is."""
    distance = np.where(np.abs(offsets) < 1, (1 + offsets**2) / 2, np.abs(offsets))
    before, after = (offsets - distance) / (2 * reach), (offsets + distance) / (2 * reach)
    return np.column_stack([np.ones(len(offsets)), before, after, before**2, after**2])


def _misfit(design: Array, target: Array) -> tuple[float, Array]:
    coefficients = np.linalg.lstsq(design, target)[0]
    return float(np.sum((design @ coefficients - target) ** 2)), coefficients


def _past_corner(level: Array, corner: int, duration: int) -> int:
    """The first point that has fallen by more than noise, so that no shaking is kept."""
    scatter = _scatter(level[max(corner - duration - 4, 0) : corner + duration + 4])
    top = np.median(level[corner - 2 : corner + 1])
    fallen = level[corner : corner + duration + 1] < min(top, level[corner]) - max(
        2 * scatter, 0.003
    )
    return corner + max(int(np.argmax(fallen)) if fallen.any() else duration, 1)
