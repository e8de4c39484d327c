"""What a driven map's residual holds: further linear modes, or a nonlinear part."""

import numpy as np

from foliations.modal.dmd.control import driven_poles
from foliations.modal.dmd.poles import HEAVIEST
from foliations.model.shaken.driven_map import DrivenMap
from foliations.model.shaken.force_laws import EXPECTED, LAWS, SIZES, forces
from foliations.solver.shaken.output_error import DrivenEstimate, runs
from foliations.solver.shaken.shaker_test import ShakerTest
from foliations.support.arrays import Array

MOST_MODES = 24
_SAMPLES_A_PERIOD = 3  # at the top of the force's band, for DMD
_AS_GOOD = 1.1  # times the least held-out error, within which the lowest rank is taken
_PATIENCE = 4  # ranks without a gain
_CLOSE, _ALIKE = 2.0, 0.95  # times the sum of two half-bandwidths; the cosine between two shapes
_MOST_READINGS = 2**14  # of a record, on which a proposal is judged
_LOUDEST = 4  # modes and components, whose motions are tried as stretches


def no_modes(test: ShakerTest) -> DrivenEstimate:
    """Where the search starts."""
    inputs, components = test.each[0].forces.shape[1], test.each[0].targets.shape[1]
    linear = (
        np.zeros(0, complex),
        np.zeros((0, inputs), complex),
        np.zeros((components, inputs + 1)),
    )
    driven = DrivenMap(*linear, np.zeros((0, inputs)), np.zeros((0, len(SIZES))), (), 0)
    return DrivenEstimate(driven, np.zeros((len(test), 0)))


def with_more_modes(test: ShakerTest, estimate: DrivenEstimate) -> DrivenEstimate | None:
    """With the poles that DMD finds in the residual, at the rank that held-out blocks ask for."""
    from scipy.signal import resample_poly

    every, driven = test.sampling.substeps, estimate.map
    left = [residual for _, _, residual in runs(test, estimate)]
    spacing = max(int(1 / (_SAMPLES_A_PERIOD * test.band[1] * test.dt * test.sampling.stride)), 1)
    inputs = [series.forces[::every] for series in test.each]
    slower = ([resample_poly(own, 1, spacing) for own in each] for each in (left, inputs))
    fits = []
    for poles in driven_poles(next(slower), next(slower), MOST_MODES - len(driven.exponents)):
        poles = (poles + 1e-4j * (poles.imag == 0)) / (spacing * every) - 1e-9
        fits.append((*_residues(test, left, poles[: MOST_MODES - len(driven.exponents)]), poles))
        recent, earlier = fits[-_PATIENCE:], fits[:-_PATIENCE]
        if earlier and _AS_GOOD * min(f[0] for f in recent) > min(f[0] for f in earlier):
            break
    if not fits:
        return None
    least = min(fit[0] for fit in fits)
    _, residues, sizes, poles = next(fit for fit in fits if fit[0] <= _AS_GOOD * least)
    if not driven.size:
        poles = poles[_distinct(poles, residues * sizes[:, None, None])]
        _, residues, sizes = _residues(test, left, poles)
    # A mode has one shape for all forces. Its state is scaled to a usual size of 1.
    across, values, along = np.linalg.svd(residues)
    drives = across[:, :, 0] / sizes[:, None]
    shapes = along[:, 0] * (values[:, 0] * sizes)[:, None]
    initial = np.pad(estimate.initial, ((0, 0), (0, 2 * len(shapes))))
    return DrivenEstimate(driven.with_modes(poles[: len(shapes)], drives, shapes), initial)


def overlapping(exponents: Array) -> Array:
    """A mask (pole, pole) of those that lie within each other's resonance."""
    gaps = np.abs(exponents.imag - exponents.imag[:, None])
    return gaps < -_CLOSE * (exponents.real + exponents.real[:, None])


def _distinct(poles: Array, residues: Array) -> list[int]:
    """The poles without those beside a louder one of the same shape, which a nonlinear mode
    gives. A real neighbour that is dropped here is added again later."""
    shapes, kept = residues.reshape(len(poles), -1), list[int]()
    sizes = np.linalg.norm(shapes, axis=1) + 1e-300
    is_alike = np.abs(shapes @ shapes.conj().T) / np.outer(sizes, sizes) > _ALIKE
    is_alike &= overlapping(poles) & (-poles.real < HEAVIEST * poles.imag)
    for pole in np.argsort(-sizes).tolist():
        kept += [] if is_alike[pole, kept].any() else [pole]
    return kept


def _responses(signal: Array, exponents: Array) -> Array:
    """The states (step, mode) that a signal (step,) drives from rest."""
    from scipy.signal import lfilter

    return np.column_stack([lfilter([0, 1], [1, -factor], signal) for factor in np.exp(exponents)])


def _residues(test: ShakerTest, left: list[Array], poles: Array) -> tuple[float, Array, Array]:
    """The held-out sum of squares that these poles leave, their residues (mode, force, component),
    and the usual size of their states under a unit drive."""
    every, columns, wanted, held_out = test.sampling.substeps, [], [], []
    for series, residual in zip(test.each, left, strict=True):
        # A sweep shows each mode in another part, so the readings are thinned and not cut short.
        rows = np.flatnonzero(series.usable)[:: 1 + len(test) * len(residual) // _MOST_READINGS]
        states = [_responses(force, poles)[every * rows].view(float) for force in series.forces.T]
        columns.append(np.column_stack([*states, series.forces[every * rows], np.ones(len(rows))]))
        wanted.append(residual[rows])
        held_out.append(series.held_out()[rows])
    x, y, is_out = map(np.concatenate, (columns, wanted, held_out))
    gram, count = x[~is_out].T @ x[~is_out], 2 * len(poles) * len(states)
    factors = np.linalg.solve(
        gram + np.diag(1e-9 * gram.diagonal() + 1e-12), x[~is_out].T @ y[~is_out]
    )
    residues = (factors[:count:2] - 1j * factors[1:count:2]).reshape(len(states), len(poles), -1)
    sizes = np.sqrt(np.mean(x[:, :count] ** 2, axis=0).reshape(len(states), -1, 2).sum(axis=(0, 2)))
    return float(np.sum((y[is_out] - x[is_out] @ factors) ** 2)), residues.swapaxes(0, 1), sizes


def likeliest_stretch(test: ShakerTest, estimate: DrivenEstimate, law: str, gain: Array) -> Array:
    """The combination (state,) of the states whose force under this law explains most of the
    residual. The states come from an observer with this gain, since a free run drifts where the
    model is poor."""
    driven, every = estimate.map, test.sampling.substeps
    states = [own for _, own, _ in runs(test, estimate, gain)]
    left = [residual for _, _, residual in runs(test, estimate)]
    weights = EXPECTED * LAWS[law]
    loudest = int(np.argmax([np.sum(own**2) for own in left]))
    first = max(int(np.argmax(np.sum(left[loudest] ** 2, axis=1))) - _MOST_READINGS // 2, 0)
    rows = slice(first, first + _MOST_READINGS)

    def explained(stretch: Array) -> float:
        own = states[loudest][rows] @ stretch
        force = forces(own[None, :, None], weights[None])[0, :, 0]
        force -= own * (force @ own) / (own @ own + 1e-300)  # the poles have taken that part
        x = np.column_stack([_responses(force, every * driven.exponents).view(float), force])
        gram, pull = x.T @ x, x.T @ left[loudest][rows]
        return float(
            np.vdot(pull, np.linalg.solve(gram + np.diag(1e-8 * gram.diagonal() + 1e-300), pull))
        )

    whole = np.vstack(states)
    stretches = [own / (np.abs(whole @ own).max() + 1e-300) for own in _stretches(driven, whole)]
    return max(stretches, key=explained)


def _stretches(driven: DrivenMap, states: Array) -> list[Array]:
    """Of the states (state,): the loudest components with their integrals, and the displacement and
    the velocity of each loud mode. One of them is near what the nonlinear part feels."""
    shapes, modes = driven.shapes, len(driven.exponents)
    sizes = np.abs(shapes) ** 2 * np.mean(np.abs(states.view(complex)) ** 2, axis=0)[:, None]
    rows = [
        shapes[:, component] / driven.exponents**order
        for component in np.argsort(-sizes.sum(axis=0))[:_LOUDEST]
        for order in range(-1, 3)
    ]
    for mode in np.argsort(-sizes.sum(axis=1))[:_LOUDEST]:
        drive = max(driven.drives[mode, : driven.forces], key=abs) / np.exp(driven.exponents[mode])
        rows += [np.eye(modes)[mode] * turn / drive for turn in (1, 1j)]
    return [row.conj().view(float) for row in rows]
