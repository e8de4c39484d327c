"""Simulated free decays of a system given by its equations."""

import numpy as np

from foliations.bases.forcing.basis import VariableKind
from foliations.records.recordings import Record, Recordings, Role
from foliations.settings.schema import SystemSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError
from foliations.systems.equations import Equations, load_equations
from foliations.systems.integration import integrate
from foliations.systems.steady_state import find_steady_state, require_stability

ROLES: tuple[Role, ...] = ("train", "validation", "test")


def simulate(system: SystemSettings, seed: int) -> Recordings:
    """Decays that start `system.radius` from the steady state, in random directions and phases.

    Records are numbered in the order train, validation, test. Each has its own random stream.
    """
    equations = load_equations(system)
    _check(system, seed)
    records: list[Record] = []
    # Trajectories integrated together share their steps, so the test records go on their own.
    for roles in (ROLES[:2], ROLES[2:]):
        plan = [(role, index) for role in roles for index in range(getattr(system, role))]
        if plan:
            records += _simulate_together(system, equations, seed, plan, len(records) + 1)
    variables: list[VariableKind] = ["phase"] * len(equations.forcing_rad_s)
    if system.varied:
        variables.append("parameter")
    units = ("",) * equations.dimension
    return Recordings(tuple(records), equations.dt, equations.channels, units, tuple(variables))


def _simulate_together(
    system: SystemSettings,
    equations: Equations,
    seed: int,
    plan: list[tuple[Role, int]],
    first_number: int,
) -> list[Record]:
    values = [_parameter(system, equations, role, index) for role, index in plan]
    steady = {value: find_steady_state(equations, value, system.radius[1]) for value in set(values)}
    if not equations.forcing_rad_s:
        for value, (_, rest) in steady.items():
            require_stability(equations, rest, value, system.radius[1])
    starts, phases = [], []
    for (role, index), value in zip(plan, values, strict=True):
        rng = np.random.default_rng([seed, ROLES.index(role), index])
        direction = rng.standard_normal(equations.dimension)
        offset = (
            rng.uniform(system.radius[0], system.radius[1]) * direction / np.linalg.norm(direction)
        )
        phases.append(rng.uniform(0, 2 * np.pi, len(equations.forcing_rad_s)))
        basis, at_nodes = steady[value]
        starts.append(basis.evaluate(phases[-1][None])[0] @ at_nodes + offset)
    parameter = np.array(values) if system.varied else None
    states = integrate(equations, np.array(starts).T, np.array(phases).T, parameter, system.samples)

    turned = np.outer(equations.dt * np.arange(system.samples), equations.forcing_rad_s)
    records = []
    for position, (role, index) in enumerate(plan):
        forcing: Array = (phases[position] + turned) % (2 * np.pi)
        if parameter is not None:
            forcing = np.column_stack([forcing, np.full(system.samples, parameter[position])])
        name = f"{role} {index + 1}"
        records.append(Record(first_number + position, name, states[position], forcing, role=role))
    return records


def _parameter(
    system: SystemSettings, equations: Equations, role: Role, index: int
) -> float | None:
    if system.varied is None or system.varied_range is None:
        return None
    if role == "test":
        return float(equations.parameters[system.varied])
    if role == "train":
        fraction = (1 - np.cos(np.pi * index / (system.train - 1))) / 2
    else:
        fraction = (index + 1) / (system.validation + 1)
    low, high = system.varied_range
    return float((1 - fraction) * low + fraction * high)


def _check(system: SystemSettings, seed: int) -> None:
    least = {"samples": 2, "train": 2 if system.varied else 1, "validation": 0, "test": 0}
    for name, minimum in least.items():
        if getattr(system, name) < minimum:
            raise FoliationsError(
                f"system.{name} is {getattr(system, name)}. It must be {minimum} or more."
            )
    radius = system.radius
    if len(radius) != 2 or not 0 <= radius[0] <= radius[1] < np.inf or radius[1] == 0:
        raise FoliationsError(
            f"system.radius is {radius}. Give [least, greatest], the positive distances from the "
            "steady state at which trajectories start."
        )
    if seed < 0:
        raise FoliationsError(f"seed is {seed}. It must be 0 or more.")
