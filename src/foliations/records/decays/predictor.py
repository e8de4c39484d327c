"""The model of free motion, and the test of where it stops explaining the samples.

A sum of damped oscillations obeys y[n] = b[1] y[n-1] + ... + b[p] y[n-p], in both directions of
time, and so does its energy. The coefficients are refitted at each sample with a fading memory,
so they follow frequencies and damping that drift with the amplitude. While the model holds, its
recursive residuals (Brown, Durbin and Evans, 1975) are independent, and the mean square of the
next few over that of the last few has an F distribution: Chow's predictive test.
"""

from collections.abc import Sequence

import numpy as np

from foliations.support.arrays import Array, Indices
from foliations.support.compiled import compiled

LEVEL = 1e-3  # the chance that a series which obeys the model fails the test anywhere
_TINY = 1e-30  # series are of order 1; this keeps exact zeros from dividing


def mispredicted(
    series: Array, orders: Sequence[int], memory: int, least: Array, relative: bool = False
) -> tuple[Indices, Array]:
    """The samples of `series` (sample, component) at which prediction from the past breaks down.

    At each sample the test is made with whichever of the `orders` predicts best, against the last
    `memory` residuals. A squared error below `least` (sample,) never counts. The squared errors
    (sample,) are returned too. They may be taken `relative` to the size of the series.
    """
    from scipy.special import fdtri

    count = len(series)
    tightest, level, error = np.full(count, np.inf), np.zeros(count), np.zeros(count)
    ends = np.zeros(count, np.int64)  # of the shortest horizon over which the test fails
    series = np.ascontiguousarray(series)
    for order in orders:
        # Rest only stands in for the first samples, until the other models have learnt.
        part = series if order else series[: memory // 2]
        horizons = [horizon for horizon in (1, 4, 16) if horizon < memory] if order else [1]
        chance = LEVEL / max(len(part), 1)
        quantiles = fdtri(np.c_[horizons], np.arange(memory + 1), 1 - chance)
        squares, sizes = _recursive_residuals(part, order, 1 - 1 / (2 * memory))
        if relative:
            squares, sizes = squares / (sizes + _TINY), np.ones(len(part))
        rest = slice(2 * order, None)  # the residuals start once the fit is determined
        _test(
            squares[rest], sizes[rest], np.array(horizons), quantiles,
            least[rest], tightest[rest], level[rest], error[rest], ends[rest],
        )  # fmt: skip
    found = []
    for first, end in np.flatnonzero(np.diff(ends > 0, prepend=False, append=False)).reshape(-1, 2):
        errors = error[first : end - 1 + ends[end - 1]]
        found.append(first + np.argmax(errors >= np.sqrt(level[first] * errors.max())))
    return np.array(found, np.int64), error


@compiled("contract", "reassoc", "arcp")
def _recursive_residuals(series: Array, order: int, fading: float) -> tuple[Array, Array]:
    """The squared residuals (sample,) and the mean square of the past that predicted each.

    Gentleman's square-root-free Givens rotations update the least-squares fit, and leave the
    recursive residual in the last column. Rows are weighted to equal size, so that neither a loud
    past nor an impact dominates the fit.
    """
    squares, sizes = np.zeros(len(series)), np.zeros(len(series))
    row = np.empty(order + 1)
    for component in range(series.shape[1]):
        diagonal, upper = np.full(order, _TINY), np.zeros((order, order + 1))
        for sample in range(order, len(series)):
            size = _TINY
            for lag in range(order):
                row[lag] = series[sample - 1 - lag, component]
                size += row[lag] ** 2
            row[order] = series[sample, component]
            scale = size + row[order] ** 2
            weight = 1 / scale
            for pivot in range(order):
                entry, faded = row[pivot], fading * diagonal[pivot] + _TINY
                diagonal[pivot] = faded + weight * entry**2
                gain = weight * entry / diagonal[pivot]
                weight *= faded / diagonal[pivot]
                for column in range(pivot + 1, order + 1):
                    row[column] -= entry * upper[pivot, column]
                    upper[pivot, column] += gain * row[column]
            squares[sample] += weight * scale * row[order] ** 2
            sizes[sample] += size / max(order, 1)
    return squares, sizes


@compiled("contract", "reassoc")
def _test(
    squares: Array,
    sizes: Array,
    horizons: Indices,
    quantiles: Array,
    least: Array,
    tightest: Array,
    level: Array,
    error: Array,
    ends: Indices,
) -> None:
    """Overwrite the verdict at each sample where this model's bound is the tightest so far."""
    memory = quantiles.shape[1] - 1
    for sample in range(1, len(squares)):
        known = min(sample, memory)
        past = slice(sample - known, sample)
        # Noise keeps its size, but what the model omits of a nonlinearity grows with the motion.
        expected = squares[past].mean() * max(1.0, sizes[sample] / sizes[past].mean()) + _TINY
        if expected * quantiles[0, known] >= tightest[sample]:
            continue
        tightest[sample] = expected * quantiles[0, known]
        level[sample], error[sample], ends[sample] = expected, squares[sample], 0
        for index, horizon in enumerate(horizons):
            bound = max(expected * quantiles[index, known], least[sample])
            if squares[sample : sample + horizon].sum() > horizon * bound:
                ends[sample] = horizon
                break
