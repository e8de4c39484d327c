"""Which harmonics, combination tones and changes of shape each channel has."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np

from foliations.modal.dmd.poles import CLEANEST
from foliations.modal.dmd.spectra import Spectra
from foliations.model.joint.decoder import EDGES, POWERS, PROFILES, Decoder
from foliations.solver.joint.estimate import TREND_TERMS, Estimate, Run, ScaledSignal, run_record
from foliations.solver.joint.evidence.residual_level import motion_of
from foliations.solver.joint.linearisation import slow_functions
from foliations.solver.joint.moments import linear_gram
from foliations.support.arrays import Array, Indices
from foliations.support.workers import in_parallel

HIGHEST_HARMONIC = 11
MOST_PARENTS = 6  # the loudest modes, whose products are tried
_PARENTS_BY_DEGREE = {2: MOST_PARENTS, 3: MOST_PARENTS, 4: 2, 5: 2}
_MOST_NEW_CARRIERS = 24  # at one time
_SCREENED_RECORDS, _SCREENED_DOWN_TO = 8, np.log(0.05)
_NEEDED = 20.0  # of chi-squared with two degrees of freedom: a chance of 1 in 20,000
_NOTABLE_DRIFT, _REPEATED = 0.01, 0.1  # of a channel's peak; and its scatter over its mean
_MUCH_MISFIT = 100.0  # times the noise's level
_BESIDE = 0.1  # of a frequency
_MISFIT_WIDTH = 3.0  # decay rates: misfit is briefer than the motion
_INDEPENDENT = 1e-3  # the least share of a tone that those already chosen must leave


def product_orders(is_curved: Array, parents: tuple[int, ...]) -> Indices:
    """The orders (carrier, mode) of the parents' products, loudest parent first, and of the curved
    modes' harmonics. Of a carrier and its conjugate, the one whose first order is positive stands
    for both."""
    unit = np.eye(len(is_curved), dtype=np.int64)
    others = unit[np.setdiff1d(np.flatnonzero(is_curved), parents)]
    own = _products(tuple(is_curved[list(parents)].tolist())) @ unit[list(parents)]
    own *= np.sign(own[np.arange(len(own)), np.argmax(own != 0, axis=1)])[:, None]
    return np.vstack([own, 2 * others, 3 * others])


@cache
def _products(is_curved: tuple[bool, ...]) -> Indices:
    """The orders of the products that are tried, for parents of which these are curved.

    A linear parent gets only second-order products and its third harmonic, as a sensor's
    distortion gives. The loudest parent gets all its harmonics, curved or not.
    """
    unit, curved = np.eye(len(is_curved), dtype=np.int64), np.flatnonzero(is_curved)
    rows = {tuple(3 * row) for row in unit}
    rows |= {tuple(n * row) for row in unit[[0, *curved]] for n in range(2, HIGHEST_HARMONIC + 1)}
    for degree, count in _PARENTS_BY_DEGREE.items():
        signed = [sign * row for row in unit[:count] for sign in (1, -1)]
        sums = (np.sum(own, axis=0) for own in combinations_with_replacement(signed, degree))
        rows |= {tuple(row) for row in sums if degree == 2 or row[curved].any()}
    kept = [row for row in rows if np.abs(row).sum() > 1 and next(n for n in row if n) > 0]
    return np.array(sorted(kept), np.int64).reshape(-1, len(is_curved))


def loudest_modes(estimate: Estimate, runs: list[Run], count: int) -> tuple[int, ...]:
    """By their energy in the weighted records."""
    energy = motion_of(np.eye(estimate.modes, dtype=int), runs).energy
    energy *= np.abs(estimate.decoder.shapes) ** 2 @ estimate.noise.precision
    return tuple(np.argsort(-energy)[:count].tolist())


def profiles_of(orders: Indices, is_curved: Array) -> list[tuple[int, ...]]:
    """The ways in which a product's size may depend on its parents' amplitudes.

    A smooth force gives the natural profile, a^|order|. A product of linear modes has that one;
    their harmonics may instead be proportional to a, as under a spring that is stiffer on one
    side.
    """
    own, natural = np.flatnonzero(orders), np.clip(np.abs(orders) - 1, 0, POWERS - 1)
    if not is_curved[own].any():
        return sorted({tuple(natural), tuple(natural * (len(own) > 1))})
    if len(own) == 1:
        return [tuple(profile * (orders != 0)) for profile in range(PROFILES)]
    powers = [sorted({0, abs(order) - 1, abs(order) + 1}) if order else [0] for order in orders]
    most = max(3, natural.sum())
    return [row for row in product(*powers) if sum(row) <= most and max(row) < POWERS]


def _family(
    decoder: Decoder, orders: Indices, parents: tuple[int, ...], is_curved: Array, is_known: bool
) -> list[tuple[int, ...]]:
    """The profiles that are offered to one carrier. A combination tone that is not yet in the
    decoder is offered only the constant and the natural one."""
    own, unit = np.flatnonzero(orders), np.eye(len(orders), dtype=np.int64)
    if len(own) == 0:  # shifts of the mean
        powers = [(mode, range(POWERS) if is_curved[mode] else (0, 2)) for mode in parents]
        uneven = [mode for mode in parents if decoder.is_uneven[mode].any()]
        powers += [(mode, range(PROFILES, PROFILES + len(EDGES))) for mode in uneven]
        return [tuple(power * unit[mode]) for mode, own in powers for power in own]
    rows = profiles_of(orders, is_curved)
    if len(own) > 1 and not is_known:
        return [
            row
            for row in rows
            if not any(row) or np.array_equal(row, np.maximum(np.abs(orders) - 1, 0))
        ]
    if np.abs(orders).sum() > 1 or not is_curved[own[0]]:
        return rows
    if own[0] not in parents:
        return rows[:3]
    return rows + [tuple(2 * unit[mode]) for mode in parents if mode != own[0]]


def _screened(
    estimate: Estimate,
    signals: list[ScaledSignal],
    runs: list[Run],
    spectra: Spectra,
    orders: Indices,
) -> Indices:
    """Those of the carriers `orders` that correlate most with the residual, by a quick score
    test."""
    decoder, noise = estimate.decoder, estimate.noise
    natural = np.clip(np.abs(orders) - 1, 0, POWERS - 1)
    probe = Decoder.constant(np.zeros(len(noise.precision)))
    probe = replace(probe, orders=decoder.orders[:1], profiles=decoder.profiles[:1])
    probe = probe.with_tones(orders, natural, np.zeros(len(orders), np.int64))
    loudest = np.argsort(-estimate.initial[:, ::2].max(axis=1))[:_SCREENED_RECORDS]
    if sum(map(len, signals)) < _SCREENED_RECORDS * 2**12:
        loudest = np.arange(len(runs))

    def sums(record: int) -> tuple[Array, Array]:
        run, flat = runs[record], np.zeros((len(noise.precision), 2))
        left = ScaledSignal(run.residual)
        own = run_record(probe, run.path, left, run.roots, noise.precision, flat, _SCREENED_DOWN_TO)
        pulls = own.pulls[:, 2::2] + 1j * own.pulls[:, 3::2]
        states = run.path.central[:, ::2]
        energy = run.grams[:, :1, 0] * np.exp(2 * states @ (orders != 0).T) / 2
        slow = probe.slow(np.exp(states), 1.0)[:, 1:]
        slow = np.array([slow, np.ones(slow.shape)]) * pulls.any(axis=2)
        return np.einsum("psk,skc->pkc", slow, pulls), np.sum(slow**2 * energy, axis=1)

    pull, energy = map(sum, zip(*in_parallel(sums, loudest), strict=True))
    levels = motion_of(orders, runs).levels(spectra)
    scores = np.abs(pull) ** 2 / np.maximum(energy, 1e-300)[:, :, None] / levels
    best = scores.max(axis=(0, 2))
    ranked = np.argsort(-best)[:_MOST_NEW_CARRIERS]
    return orders[ranked[best[ranked] > _NEEDED / 2]]


def choose_tones(
    estimate: Estimate, signals: list[ScaledSignal], runs: list[Run], spectra: Spectra
) -> Estimate:
    """Choose each channel's tones anew, by forward selection.

    A tone is admitted if the fall of the sum of squares, over the residual's level at its
    frequency, exceeds `_NEEDED`.
    """
    decoder, parents = estimate.decoder, loudest_modes(estimate, runs, MOST_PARENTS)
    is_curved = estimate.flow.is_curved
    present = set(map(tuple, decoder.carriers[0].tolist()))
    orders = product_orders(is_curved, parents)
    orders = orders[[tuple(row) not in present for row in orders.tolist()]]
    orders = _screened(estimate, signals, runs, spectra, orders) if len(orders) else orders
    hidden = _hidden_harmonics(estimate, runs, parents)
    orders = np.vstack([orders, hidden])
    known = set(map(tuple, np.column_stack([decoder.orders, decoder.profiles, decoder.powers])))
    added = {
        (*row, *profiles, power)
        for row in np.vstack([decoder.carriers[0], orders])
        for profiles in _family(decoder, row, parents, is_curved, tuple(row) in present)
        for power in range(estimate.degree + 1)
    }
    table, modes = np.array(sorted(added - known), np.int64), estimate.modes
    table = table.reshape(-1, 2 * modes + 1)
    decoder = decoder.with_tones(table[:, :modes], table[:, modes:-1], table[:, -1])

    carriers, carrier = decoder.carriers
    motion = motion_of(carriers, runs)
    levels = motion.levels(spectra)
    # A tone far below the residual as a whole would cost time, and change nothing.
    squares = sum(run.residual**2 @ run.roots**2 for run in runs)
    levels = np.maximum(levels, squares / sum(map(len, signals)))
    # The slow residual beside a shift of the mean is that shift's own misfit, and no noise.
    levels[0] = np.where(_has_shift(estimate.decoder), squares / sum(map(len, signals)), levels[0])
    # A change of shape competes with the mode's own slow misfit, and so does any tone beside it.
    is_low_harmonic = (np.count_nonzero(carriers, axis=1) == 1) & (carriers.sum(axis=1) <= 3)
    for mode, tone in enumerate(decoder.fundamentals):
        own = estimate.noise.inflation[mode] / estimate.noise.precision
        gaps = np.abs(np.abs(motion.frequency / motion.frequency[carrier[tone]]) - 1)
        factors = _NEEDED * (gaps < _BESIDE)
        low = np.flatnonzero(factors * is_low_harmonic)
        widths = _MISFIT_WIDTH * (motion.decay[low] + motion.decay[carrier[tone]])
        factors[low] *= _time_together(carriers[low], mode, widths, runs)
        factors[carrier[tone]] = 1
        levels = np.maximum(levels, np.outer(factors, own))
    # Of tones that explain as much, the one of the natural degree is taken.
    natural = np.maximum(np.abs(decoder.orders) - 1, 0)
    preference = np.where((decoder.profiles == natural).all(axis=1), 1.1, 1.0)
    is_hidden = (decoder.orders[:, None] == hidden).all(axis=2).any(axis=1)
    preference[is_hidden] *= _NEEDED  # which cancels the doubt of a tone beside a mode
    is_hidden &= (decoder.profiles == natural).all(axis=1) & (decoder.powers == 0)
    required = decoder.required | is_hidden
    coefficients, trends = decoder.coefficients.copy(), estimate.trends.copy()
    for channel, (gram, pull, trend_step, response) in enumerate(
        _linear_sums(estimate, decoder, signals, runs)
    ):
        free = ~decoder.gauge[:, channel]
        own = coefficients[:, channel] * free
        pull = pull + gram @ own.view(float)
        scale = preference * free / levels[carrier, channel]
        chosen = _forward(gram, pull, np.flatnonzero(required & free), scale)
        coefficients[free, channel] = chosen[free]
        trends[:, channel] += trend_step - response @ (chosen - own).view(float)
    kept = coefficients.any(axis=1) | decoder.required
    decoder = replace(decoder, coefficients=coefficients).only(kept)
    # Where a shift of the mean has newly taken over from the drift, that has to earn its size anew.
    is_new = _has_shift(decoder) & ~_has_shift(estimate.decoder) | _is_repeated(estimate)
    left = np.mean((trends * np.arange(TREND_TERMS)) ** 2, axis=(0, 2)) + 1e-30
    variances = estimate.trend_variances.copy()
    variances[is_new, 1] = left[is_new]
    return replace(estimate, decoder=decoder, trends=trends, trend_variances=variances)


def _time_together(orders: Indices, mode: int, widths: Array, runs: list[Run]) -> Array:
    """The share of their energy (carrier,) that carriers have while their frequency is within
    `widths` of a mode's. One that only sweeps across the mode cannot stand for its misfit."""
    paths = [run.path for run in runs]
    rates = np.vstack([(path.rates[1:, 1::2] + path.rates[:-1, 1::2]) / 2 for path in paths])
    sizes = np.vstack([path.central[:, ::2] for path in paths]) @ (orders != 0).T
    energies = np.concatenate([path.counts for path in paths])[:, None] * np.exp(2 * sizes)
    gaps = np.abs(rates @ orders.T) - np.abs(rates[:, [mode]])
    return np.average(1 / (1 + (gaps / widths) ** 4), axis=0, weights=energies + 1e-300)


def _hidden_harmonics(estimate: Estimate, runs: list[Run], parents: tuple[int, ...]) -> Indices:
    """The orders (carrier, mode) of the second and third harmonics that lie beside a curved mode.

    Its curves would bend to follow them, and leave no residual to find them by. So they are put in
    untested, unless that mode has so much misfit of its own that they would be fitted to that.
    """
    unit, is_curved = np.eye(estimate.modes, dtype=np.int64), estimate.flow.is_curved
    sources = unit[[mode for mode in parents if is_curved[mode]]]
    orders, frequencies = (
        np.vstack([2 * sources, 3 * sources]),
        np.abs(motion_of(unit, runs).frequency),
    )
    is_close_fit = estimate.noise.inflation < _MUCH_MISFIT * estimate.noise.floor
    gaps = np.abs((orders @ frequencies)[:, None] / frequencies[is_curved & is_close_fit] - 1)
    return orders[(gaps < 2 * _BESIDE).any(axis=1)]


def _has_shift(decoder: Decoder) -> Array:
    """A mask of the channels whose mean an uneven force moves."""
    is_shift = ~decoder.orders.any(axis=1) & decoder.profiles.any(axis=1)
    return np.logical_and(decoder.coefficients[is_shift].any(axis=0), decoder.is_uneven.any(axis=0))


def _linear_sums(
    estimate: Estimate, decoder: Decoder, signals: list[ScaledSignal], runs: list[Run]
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Each channel's normal equations in the tones' real and imaginary parts, with the trends
    eliminated; then the trends' own step, and their response to a step of the tones."""
    tones, precision = len(decoder.orders), estimate.noise.precision
    rows = (2 * decoder.carriers[1][:, None] + [0, 1]).ravel()
    own = np.column_stack([np.repeat(np.arange(tones), 2), rows])
    columns = np.vstack([own, [(tones + degree, 0) for degree in range(TREND_TERMS)]])
    count, priors = len(own), _by_scatter(estimate).trend_precision() / precision[:, None]

    def sums(record: int) -> tuple[Array, Array]:
        run, signal = runs[record], signals[record]
        if len(decoder.carriers[0]) > run.pulls.shape[1] // 2:
            trend = estimate.trend_table(record)
            run = run_record(decoder, run.path, signal, run.roots, precision, trend)
        functions = slow_functions(decoder, run.path, signal)
        pull = np.einsum("sn,snc->cn", functions[:, columns[:, 0]], run.pulls[:, columns[:, 1]])
        return linear_gram(run.grams, functions, columns), pull

    grams, pulls = map(np.array, zip(*in_parallel(sums, range(len(runs))), strict=True))
    total, cross = grams[:, :count, :count].sum(axis=0), grams[:, count:, :count]
    for channel in range(len(precision)):
        prior = priors[:, channel]
        blocks = grams[:, count:, count:] + prior[:, :, None] * np.eye(TREND_TERMS)
        response = np.linalg.solve(blocks, cross).reshape(-1, count)
        trend_pull = pulls[:, channel, count:] - prior * estimate.trends[:, channel]
        pull = pulls[:, channel, :count].sum(axis=0) - trend_pull.ravel() @ response
        gram = total - cross.reshape(-1, count).T @ response
        gram[np.diag_indices(count)] += 0.1 / precision[channel]
        step = np.linalg.solve(blocks, trend_pull[:, :, None])[:, :, 0]
        yield gram, pull, step, response.reshape(cross.shape)


def _by_scatter(estimate: Estimate) -> Estimate:
    """The estimate with tighter priors on its trends, under which the tones are chosen.

    A trend can imitate a shift of the mean. So its prior variance is cut to the scatter between
    the records, and further where a second harmonic or `_is_repeated` points to such a shift.
    """
    variances, least = estimate.trend_variances, 1e-3 * estimate.trend_variances
    if len(estimate.trends) > 2:
        scatter = estimate.trends.var(axis=0, ddof=1) * np.maximum(np.arange(TREND_TERMS), 1) ** 2
        scatter = np.column_stack([scatter[:, 0], scatter[:, 1:].mean(axis=1)])
        variances = np.clip(2 * scatter, least, variances)
    variances = np.where(np.outer(estimate.decoder.is_uneven.any(axis=0), [0, 1]), least, variances)
    variances[_is_repeated(estimate), 1] = CLEANEST**4
    return replace(estimate, trend_variances=variances)


def _is_repeated(estimate: Estimate) -> Array:
    """A mask of the channels whose drift is the same in three records or more. Drift is
    independent from record to record, so this is a shift of the mean."""
    drifts = estimate.trends[:, :, 1:]
    common, scatter = np.sum(drifts.mean(axis=0) ** 2, axis=1), drifts.var(axis=0).sum(axis=1)
    is_large = np.sqrt(common) > _NOTABLE_DRIFT
    return (len(drifts) > 2) & is_large & (scatter < _REPEATED**2 * common)


def _forward(gram: Array, pull: Array, required: Indices, scale: Array) -> Array:
    """Least squares on the tones that forward selection admits. `scale` turns a tone's explained
    sum of squares into its chi-squared, and is 0 for one that is barred."""
    tones = len(scale)
    left, unexplained = pull.copy(), np.diag(gram).copy()
    factor, chosen, scale = np.empty((0, 2 * tones)), [], scale.copy()
    pending = list(required)
    while True:
        is_new = unexplained > _INDEPENDENT * np.diag(gram)
        gains = (is_new * left**2 / np.maximum(unexplained, 1e-300)).reshape(-1, 2).sum(axis=1)
        tone = pending.pop(0) if pending else int(np.argmax(gains * scale))
        if (tone not in required and not gains[tone] * scale[tone] > _NEEDED) or scale[tone] == 0:
            break
        scale[tone] = 0
        for column in 2 * tone, 2 * tone + 1:
            root = np.sqrt(max(unexplained[column], 1e-14 * gram[column, column]))
            row = (gram[column] - factor[:, column] @ factor) / root
            left, unexplained = left - row * left[column] / root, unexplained - row**2
            factor = np.vstack([factor, row])
            chosen.append(column)
    result = np.zeros(2 * tones)
    result[chosen] = np.linalg.solve(gram[np.ix_(chosen, chosen)], pull[chosen])
    return result.view(complex)
