"""Tell which way time runs in a matrix that has more columns than rows."""

import numpy as np

from foliations.support.arrays import Array

FEWEST_FRAMES = 64  # a shorter side than this counts the channels, whatever the matrix holds
_LINES = 32  # the loudest of these stand for all the channels
_ORDER = 8  # of the linear predictor: four modes
_UNEXPLAINED = 0.5  # of the variance; a predictor explains next to none of a list of sensors
_FALL = 1.2  # of the energy between halves: more than a part of a cycle changes it


def lean_to_rows(matrix: Array) -> int:
    """Positive if the rows are the samples, negative if the columns are, and 0 if either may be."""
    rows, columns = matrix.shape
    if not FEWEST_FRAMES <= rows < columns:
        return 1 if rows >= columns else -1
    if _is_clock(matrix[:, 0]) or _is_clock(matrix[0]):
        return 1 if _is_clock(matrix[:, 0]) else -1
    return _signs_of_ringing(matrix) - _signs_of_ringing(matrix.T)


def _is_clock(line: Array) -> bool:
    step = (line[-1] - line[0]) / (len(line) - 1)
    return bool(np.abs(line - np.linspace(line[0], line[-1], len(line))).max() < step)


def _signs_of_ringing(matrix: Array) -> int:
    """From 0 to 3: the main motion in (sample, channel) is predictable, swings, and dies away.

    A mode shape along a beam is only predictable, and one over an image's rows also swings.
    """
    known = np.where(np.isfinite(matrix), matrix, 0.0)
    known /= np.abs(known).max() or 1.0
    loudest = known[:, np.argsort(known.var(axis=0))[-_LINES:]]
    motion = np.linalg.svd(loudest - loudest.mean(axis=0), full_matrices=False)[0][:, 0]
    windows = np.lib.stride_tricks.sliding_window_view(motion, _ORDER + 1)
    past, present = windows[:, :-1], windows[:, -1]
    error = past @ np.linalg.lstsq(past, present)[0] - present
    if error @ error >= _UNEXPLAINED * (present @ present):
        return 0
    # Small values are skipped, since noise crosses zero at any time.
    if np.count_nonzero(np.diff(motion[np.abs(motion) > motion.std() / 2] > 0)) < 3:
        return 1
    early, late = np.array_split(motion, 2)
    return 2 + bool(early.var() > _FALL * late.var())
