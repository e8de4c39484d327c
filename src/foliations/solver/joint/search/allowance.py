"""What the nonlinear parts of a fit are expected to miss, and where in the spectrum.

Curves and tones have only about the right form, and what they miss is as smooth as a decay. So a
line beside them has to stand above that misfit, as well as above the noise. Linear modes are exact,
and are allowed nothing.
"""

from dataclasses import dataclass

import numpy as np

from foliations.model.joint.flow import Trajectory
from foliations.solver.joint.estimate import Estimate, Run
from foliations.solver.joint.evidence.residual_level import motion_of, step_weights
from foliations.support.arrays import Array, Indices

# Shares of energy. Curves follow a mode's departure from a plain decay to a tenth of its size. A
# tone multiplies its parents' errors, and differs more from hit to hit.
OF_CURVES, OF_TONES = 0.01, 0.2
# Misfit is not Gaussian. Against a line that may be a part of it, its level counts so many times.
MISFIT_FACTOR = 3.0
# After the hit, a nonlinear mode takes a few cycles to settle on its curves, as a joint does. That
# transient looks like a mode of this damping ratio or more, within so many of its half-widths.
_BRIEF, _SETTLING_REACH = 0.05, 6.0
_LOUD = 0.01  # of a carrier's energy: its frequencies are those until so much is left


@dataclass(frozen=True)
class Allowance:
    """Arrays are (carrier,), for the carriers of a fit's decoder."""

    orders: Indices  # (carrier, mode)
    energies: Array
    lowest: Array  # frequency
    highest: Array
    widths: Array  # of its misfit's spectrum
    settling: Array  # the energy of a curved mode's transient; 0 for other carriers

    def shares(self, exponent: complex) -> Array:
        """For each carrier, the energy of its misfit that a damped sine with this exponent could
        fit.

        It falls off as a squared Lorentzian with the distance from the carrier's frequencies.
        """
        gaps = np.maximum(self.lowest - exponent.imag, exponent.imag - self.highest).clip(min=0)
        width = abs(exponent.real)
        total = (self.widths + width) ** 2
        # A decay takes a share of a sweep, but no more than of one frequency in it.
        taken = np.minimum(4 * self.widths / np.sqrt(total), 1) * (total / (total + gaps**2)) ** 2
        is_settling = (width > _BRIEF * exponent.imag) & (gaps < _SETTLING_REACH * width)
        return self.energies * taken + self.settling * is_settling

    def near(self, exponent: complex, without: int | None = None) -> float:
        """The sum of the shares, without those of one mode's carriers."""
        shares = self.shares(exponent)
        return float(np.sum(shares if without is None else shares[self.orders[:, without] == 0]))


def allowance_of(
    estimate: Estimate, runs: list[Run], precision: Array, most: float = OF_CURVES
) -> Allowance:
    """The expected misfit of a fit's carriers, under the runs' weights and the channels'
    `precision`.

    A tone may miss `OF_TONES` of its energy. A mode may miss `OF_CURVES` of its departure from a
    damped sine, and at most the share `most`.
    """
    decoder, (orders, carrier) = estimate.decoder, estimate.decoder.carriers
    motion, energies = motion_of(orders, runs), np.zeros(len(orders))
    for run in runs:
        tones = np.abs(decoder.tones(run.path.central, 0.0))
        weighted = tones * np.sqrt(step_weights(run) / 2)[:, None]
        gram = (weighted.T @ weighted) * (carrier == carrier[:, None])
        products = (decoder.coefficients * precision) @ decoder.coefficients.conj().T
        energies += np.bincount(carrier, np.sum(gram * products.real, axis=1))
    shares = OF_TONES * (orders[:, estimate.flow.is_curved] != 0).any(axis=1)
    paths, settling = [run.path for run in runs], np.zeros(len(orders))
    for mode in np.flatnonzero(estimate.flow.is_curved).tolist():
        own = carrier[decoder.fundamentals[mode]]
        shares[own] = min(OF_CURVES * departure_from_pole(paths, mode), most)
        settling[own] = OF_CURVES * energies[own]
    rates = np.vstack([(path.rates[1:, 1::2] + path.rates[:-1, 1::2]) / 2 for path in paths])
    frequencies = np.abs((rates @ orders.T + np.pi) % (2 * np.pi) - np.pi)  # aliased, as recorded
    sizes = np.vstack([path.central[:, ::2] for path in paths]) @ (orders != 0).T
    is_loud = 2 * sizes >= 2 * sizes.max(axis=0) + np.log(_LOUD)
    lowest, highest = (np.where(is_loud, frequencies, np.nan),) * 2
    lowest, highest = np.nanmin(lowest, axis=0), np.nanmax(highest, axis=0)
    # Misfit is briefer than the motion, as the curves' higher terms are.
    widths = 3 * motion.decay
    return Allowance(orders, shares * energies, lowest, highest, widths, settling)


def departure_from_pole(paths: list[Trajectory], mode: int) -> float:
    """How far a mode is from a damped sine: the energy-weighted variance of log a + i phi about
    straight lines, which have one slope in all records. While small, it is the share of the
    mode's energy that one pole would miss."""
    sums = np.zeros(4, complex)
    for path in paths:
        logarithm = path.central[:, 2 * mode] + 1j * path.central[:, 2 * mode + 1]
        weights = path.counts * np.exp(2 * logarithm.real) + 1e-300
        time, own = (x - np.average(x, weights=weights) for x in (path.centres, logarithm))
        sums += np.array([1 + 0 * time, time**2, time * own, np.abs(own) ** 2]) @ weights
    total, squares, product, own_squares = sums
    return max((own_squares - abs(product) ** 2 / squares).real / total.real, 0.0)
