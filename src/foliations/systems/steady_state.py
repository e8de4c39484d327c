"""The equilibrium, periodic orbit or torus of a system's equations."""

import numpy as np

from foliations.bases.forcing.fourier import FourierBasis, grid_angles, harmonics
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError
from foliations.systems.equations import Equations

NODES_BY_PHASES = {1: 21, 2: 9, 3: 5}
MAX_UNKNOWNS = 1500
MAX_STEPS = 60
LEAST_GROWTH = 1e-4  # of the fastest rate; finite differences can feign less


def find_steady_state(
    equations: Equations, parameter: float | None, reach: float = 0.0
) -> tuple[FourierBasis, Array]:
    """Solve rate . ds/dtheta = f(s, theta) by collocation and a damped Newton's method.

    Returns a basis of the forcing phases and the steady state at its nodes (node, state).
    `reach`, the size of the motion about it, sets the scale where the steady state is near zero.
    """
    rates, states = equations.forcing_rad_s, equations.dimension
    count = NODES_BY_PHASES.get(len(rates), 3)
    while count > 3 and count ** len(rates) * states > MAX_UNKNOWNS:
        count -= 2
    basis = FourierBasis((count,) * len(rates), tuple(rate * equations.dt for rate in rates))
    phase = grid_angles(basis.counts).T
    transport = _time_derivative(count, rates)

    def residual(x: Array) -> Array:
        return transport @ x - _slopes(equations, x.T, phase, parameter).T

    x = np.tile(equations.equilibrium, (basis.size, 1))
    nodes = np.arange(basis.size)
    for _ in range(MAX_STEPS):
        defect = residual(x)
        if not defect.any():
            return basis, x
        scale = max(np.abs(x).max(), np.abs(equations.equilibrium).max(), reach) or 1.0
        matrix = np.kron(transport, np.eye(states)).reshape(basis.size, states, basis.size, states)
        matrix[nodes, :, nodes, :] -= _jacobians(equations, x, phase, parameter, 1e-6 * scale)
        try:
            step = np.linalg.solve(matrix.reshape(x.size, -1), defect.ravel()).reshape(x.shape)
        except np.linalg.LinAlgError:
            break
        if np.abs(step).max() <= 1e-9 * scale:
            return basis, x - step
        trials = (x - step / 2**halvings for halvings in range(20))
        size = np.linalg.norm(defect)
        better = next((trial for trial in trials if np.linalg.norm(residual(trial)) < size), None)
        if better is None:
            break
        x = better
    raise FoliationsError(
        "No steady state was found near system.equilibrium. Give a closer guess, or check "
        "system.parameters; strong forcing near a resonance may have to be lowered."
    )


def require_stability(
    equations: Equations, rest: Array, parameter: float | None, reach: float
) -> None:
    """Refuse an unforced system whose equilibrium `rest` (1, state) repels."""
    step = 1e-6 * max(np.abs(rest).max(), reach)
    jacobian = _jacobians(equations, rest, np.empty((0, 1)), parameter, step)[0]
    if not np.isfinite(jacobian).all():
        return
    rates = np.linalg.eigvals(jacobian)
    if rates.real.max() > LEAST_GROWTH * np.abs(rates).max():
        at = "" if parameter is None else f" at {equations.varied} = {parameter:g}"
        raise FoliationsError(
            f"The equilibrium is unstable{at}: a disturbance grows at the rate "
            f"{rates.real.max():.3g} a second, so nothing decays to it. Change system.parameters, "
            "or give another system.equilibrium."
        )


def _time_derivative(count: int, rates: tuple[float, ...]) -> Array:
    """The matrix (node, node) of rate . d/dtheta on the grid."""
    spectrum = np.fft.fft(np.eye(count), axis=0)
    along = np.fft.ifft(1j * harmonics(count)[:, None] * spectrum, axis=0).real
    total = np.zeros((1, 1))
    for rate in rates:
        total = np.kron(total, np.eye(count)) + np.kron(np.eye(len(total)), rate * along)
    return total


def _slopes(equations: Equations, x: Array, phase: Array, parameter: float | None) -> Array:
    """The vector field, or NaN outside its domain, where a Newton step may land."""
    try:
        with np.errstate(all="ignore"):
            return equations.derivative(x, phase, parameter)
    except (ArithmeticError, ValueError):
        return np.full(x.shape, np.nan)


def _jacobians(
    equations: Equations, x: Array, phase: Array, parameter: float | None, step: float
) -> Array:
    """Central differences (node, state, state) at `x` (node, state)."""
    nodes, states = x.shape
    offsets = step * np.concatenate([np.eye(states), -np.eye(states)])
    points = (x[:, None, :] + offsets).reshape(-1, states).T
    slopes = _slopes(equations, points, np.repeat(phase, 2 * states, axis=1), parameter)
    ahead, behind = slopes.reshape(states, nodes, 2, states).transpose(2, 1, 0, 3)
    return (ahead - behind) / (2 * step)
