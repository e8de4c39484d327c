"""Newton's law for a structure in the coordinates of its linear modes, and its integration.

    q'' + 2 zeta omega q' + omega^2 q + sum_e b_e f_e(b_e.q, b_e.q') + (w.q^2) w q = load u(t)

Element e acts across the stretch b_e.q. The last term is the stretching of a beam's midplane.
"""

from dataclasses import dataclass, field

import numpy as np

from foliations.support.arrays import Array
from foliations.support.compiled import compiled

CUBIC, QUADRATIC, CLEARANCE, COULOMB, DRAG, IWAN = range(6)
LAW_NAMES = ("cubic", "quadratic", "clearance", "Coulomb", "drag", "Iwan")
# Radians of the fastest linear mode in a Runge-Kutta step. Its frequency errs by STEP^4 / 120.
STEP = 0.07


@dataclass(frozen=True)
class Element:
    """A nonlinear force across one stretch."""

    law: int
    across: Array  # (mode,): the stretch of a unit of each mode
    strength: float
    knee: float = 0.0  # the gap of a clearance; the speed below which Coulomb friction creeps


@dataclass(frozen=True)
class Mechanics:
    """A structure. Its state is q, then q', then the slip of each slider of its Iwan joint.

    The joint is a set of springs in series with sliders. `omega` holds with all of them stuck.
    """

    omega: Array  # (mode,), in rad/s
    zeta: Array  # (mode,)
    elements: tuple[Element, ...] = ()  # at most one of them an Iwan joint
    stretching: Array | None = None  # (mode,): w
    # (2, slider): each one's share of the joint's stiffness, and the stretch at which it slips
    sliders: Array = field(default_factory=lambda: np.zeros((2, 0)))

    def state(self, q: Array, velocity: Array) -> Array:
        """A state whose joint was loaded from rest."""
        stretch = sum(e.across @ q for e in self.elements if e.law == IWAN)
        slip = stretch - np.clip(stretch, -self.sliders[1], self.sliders[1])
        return np.concatenate([q, velocity, slip])

    def integrate(
        self,
        state: Array,
        dt: float,
        samples: int,
        load: Array | None = None,
        force: Array | None = None,
        least_substeps: int = 1,
    ) -> tuple[Array, Array]:
        """The motion (sample, derivative 0 to 2, mode), and the state at its last sample.

        `force` is u at the samples. It is taken as linear between them.
        """
        count, state = len(self.omega), state.astype(float)
        motion = _integrate(
            state,
            dt,
            max(int(np.ceil(dt * self.omega.max() / STEP)), least_substeps),
            np.array(
                [
                    self.omega**2,
                    2 * self.zeta * self.omega,
                    np.zeros(count) if self.stretching is None else self.stretching,
                    np.zeros(count) if load is None else load,
                ]
            ),
            np.array([[*e.across, e.law, e.strength, e.knee] for e in self.elements]).reshape(
                -1, count + 3
            ),
            np.ascontiguousarray(self.sliders),
            np.zeros(samples) if force is None else np.ascontiguousarray(force[:samples]),
        )
        return motion, state


@compiled("reassoc", "contract", "nnan", "nsz")
def _integrate(
    state: Array,
    dt: float,
    substeps: int,
    linear: Array,
    elements: Array,
    sliders: Array,
    force: Array,
) -> Array:
    """The classical Runge-Kutta method. The sliders move at the start of each step."""
    n, h = linear.shape[1], dt / substeps
    motion = np.empty((len(force), 3, n))
    slip, share, limit = state[2 * n :], sliders[0], sliders[1]
    x, rate, total = np.empty(2 * n), np.zeros(2 * n), np.empty(2 * n)
    for sample in range(len(force)):
        rise = force[min(sample + 1, len(force) - 1)] - force[sample]
        for step in range(substeps):
            for stage in range(4):
                ahead = 0.0 if stage == 0 else 1.0 if stage == 3 else 0.5
                for j in range(2 * n):
                    x[j] = state[j] + ahead * h * rate[j]
                u, tension = force[sample] + rise * (step + ahead) / substeps, 0.0
                for j in range(n):
                    tension += linear[2, j] * x[j] ** 2
                for j in range(n):
                    stiffness = linear[0, j] + tension * linear[2, j]
                    rate[j] = x[n + j]
                    rate[n + j] = linear[3, j] * u - stiffness * x[j] - linear[1, j] * x[n + j]
                for e in range(len(elements)):
                    s, v, law, knee = 0.0, 0.0, elements[e, n], elements[e, n + 2]
                    for j in range(n):
                        s += elements[e, j] * x[j]
                        v += elements[e, j] * x[n + j]
                    if law == CUBIC:
                        f = s**3
                    elif law == QUADRATIC:
                        f = s**2
                    elif law == CLEARANCE:
                        f = s - min(max(s, -knee), knee)
                    elif law == COULOMB:
                        f = v / np.sqrt(v**2 + knee**2)
                    elif law == DRAG:
                        f = v * abs(v)
                    else:
                        if stage == 0:
                            for i in range(len(slip)):
                                slip[i] = min(max(slip[i], s - limit[i]), s + limit[i])
                        f = 0.0
                        for i in range(len(slip)):
                            f -= share[i] * min(max(slip[i], s - limit[i]), s + limit[i])
                    for j in range(n):
                        rate[n + j] -= elements[e, j] * elements[e, n + 1] * f
                if step == 0 and stage == 0:
                    for j in range(n):
                        motion[sample, 0, j], motion[sample, 1, j] = x[j], x[n + j]
                        motion[sample, 2, j] = rate[n + j]
                    if sample == len(force) - 1:
                        return motion
                weight = 2.0 if ahead == 0.5 else 1.0
                for j in range(2 * n):
                    total[j] = (total[j] if stage else 0.0) + weight * rate[j]
            for j in range(2 * n):
                state[j] += h / 6 * total[j]
    return motion
