"""Choose a forcing basis that the training records support, or rebuild a saved one."""

from typing import Any

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis, VariableKind
from foliations.bases.forcing.fourier import ConstantBasis, FourierBasis
from foliations.bases.forcing.library import Functions, LibraryBasis, fit_library, library_orders
from foliations.bases.forcing.parameter import ParameterBasis
from foliations.bases.forcing.rotation import Rotation, fit_rotation
from foliations.settings.schema import ForcingSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

# Every coefficient of a fit is repeated at each node, so the automatic sizes are modest.
NODES_BY_PHASES = {1: 7, 2: 5}
PARAMETER_DEGREE = 3
LIBRARY_DEGREE = 3
LIBRARY_SIZE = 15
MAX_SIZE = 1000
SAMPLES_PER_NODE = 20
# The least rms on the data of a function whose rms over the whole domain is 1.
WELL_COVERED = 0.1
BARELY_COVERED = 1e-4
# Departures from a rigid rotation, in radians rms.
NEARLY_RIGID = 0.25
NO_ROTATION = 0.7
PARAMETER_DRIFT = 0.05  # of the parameter's range, within a record


def make_basis(
    settings: ForcingSettings,
    variables: tuple[VariableKind, ...],
    series: list[Array],
    stride: int,
    notes: Notes,
) -> ForcingBasis:
    """The basis for each training record's forcing (sample, variable), at the recorded rate.

    One step of the model is `stride` samples. Phases and a parameter together give the product
    of their bases, whichever of the two `settings.kind` names.
    """
    if settings.kind == "none" or (settings.kind is None and not variables):
        if variables:
            notes.remark("The recorded forcing is ignored, because the forcing basis is 'none'.")
        return ConstantBasis()
    _check_variables(settings, variables, series, stride)
    phases, varied = variables.count("phase"), "parameter" in variables
    moving = [record[:, : len(variables) - varied] for record in series]
    rotations = [fit_rotation([record[:, axis] for record in series]) for axis in range(phases)]
    kind = settings.kind or _choose_kind(variables, rotations, notes)

    motion: ForcingBasis = ConstantBasis()
    degree = settings.degree
    if kind == "library" and len(variables) > varied:
        motion, degree = _library(settings, moving, phases, stride, notes)
    elif phases:
        motion = _fourier(settings.nodes, moving, rotations, stride, notes)
    if not varied:
        return motion
    values = [record[:, -1] for record in series]
    if isinstance(motion, LibraryBasis):
        # One setting serves both factors, so here it is an upper limit.
        return _parameter(values, None, degree or 0, motion, notes)
    basis = _parameter(values, degree, PARAMETER_DEGREE - (phases > 0), motion, notes)
    if degree is None:
        notes.choose("forcing.degree", basis.degree, "a low degree that the parameter values fix")
    return basis


def basis_from_state(state: dict[str, Any]) -> ForcingBasis:
    """Rebuild a basis from its `state()`. Arrays may have become tensors or lists."""
    match state.get("kind"):
        case "constant":
            return ConstantBasis()
        case "fourier":
            counts, rotation = map(int, state["counts"]), map(float, state["rotation"])
            return FourierBasis(tuple(counts), tuple(rotation))
        case "parameter":
            low, high, motion = state["low"], state["high"], basis_from_state(state["motion"])
            return ParameterBasis(float(low), float(high), int(state["degree"]), motion)
        case "library":
            names = ("orders", "centre", "half_range", "to_nodal", "nodes", "shift", "weights")
            arrays = [np.asarray(state[name]) for name in names]
            return LibraryBasis(Functions(arrays[0].astype(np.int64), *arrays[1:3]), *arrays[3:])
    raise FoliationsError(
        f"The model has a forcing basis of unknown kind {state.get('kind')!r}. "
        "Open it with the version that saved it, or fit it again."
    )


def _check_variables(
    settings: ForcingSettings, variables: tuple[VariableKind, ...], series: list[Array], stride: int
) -> None:
    kind = settings.kind
    if kind == "fourier" and "phase" not in variables:
        raise FoliationsError(
            "forcing=fourier needs a forcing phase. Give data.phase or data.forcing_hz "
            "(system.forcing_rad_s for a simulated system), or choose another forcing."
        )
    if kind in ("polynomial", "chebyshev") and "parameter" not in variables:
        raise FoliationsError(
            f"forcing={kind} needs a parameter. Give data.parameter "
            "(system.varied for a simulated system), or choose another forcing."
        )
    if not variables:
        raise FoliationsError(
            f"forcing={kind} needs the recorded forcing. Give data.forcing_signals or "
            "data.phase, or use forcing=none."
        )
    if "signal" in variables and kind not in (None, "library"):
        raise FoliationsError(
            f"forcing={kind} cannot use data.forcing_signals. Use forcing=library, or remove them."
        )
    if "parameter" in variables[:-1]:
        raise FoliationsError("Only one parameter can vary. Give one column as data.parameter.")
    if settings.degree is not None and settings.degree < 0:
        raise FoliationsError(f"forcing.degree is {settings.degree}. It must be 0 or more.")
    if not any(len(record) > stride for record in series):
        raise FoliationsError(
            "No training record is longer than one step. Give longer records, or lower "
            "data.decimate."
        )
    if not all(np.isfinite(record).all() for record in series):
        raise FoliationsError(
            "The forcing has missing or infinite values. Check the columns given as data.phase, "
            "data.parameter and data.forcing_signals."
        )


def _choose_kind(
    variables: tuple[VariableKind, ...], rotations: list[Rotation], notes: Notes
) -> str:
    if "signal" in variables:
        kind, reason = "library", "the forcing is given by recorded signals"
    elif any(rotation.jitter > NO_ROTATION for rotation in rotations):
        kind, reason = "library", "the forcing phases do not turn at a constant rate"
    elif rotations:
        kind, reason = "fourier", "the forcing is given by its phase"
    else:
        kind, reason = "chebyshev", "a parameter differs between the records"
    notes.choose("forcing.kind", kind, reason)
    return kind


def _coverage(alpha: Array, gram: Array) -> float:
    """The least rms on the samples of a function with unit rms; `gram` defines that norm."""
    whitened = alpha @ np.linalg.inv(np.linalg.cholesky(gram)).T
    return float(np.sqrt(max(np.linalg.eigvalsh(whitened.T @ whitened / len(alpha))[0], 0.0)))


def _fourier(
    nodes: int | list[int] | None,
    series: list[Array],
    rotations: list[Rotation],
    stride: int,
    notes: Notes,
) -> FourierBasis:
    for number, fit in enumerate(rotations, start=1):
        if max(fit.jitter, fit.wander) > NEARLY_RIGID:
            notes.warn(
                f"Forcing phase {number} does not turn at one constant rate: it departs from it by "
                f"{np.hypot(fit.jitter, fit.wander):.2g} rad rms. Check that data.phase is in "
                "radians and that all records share a forcing frequency, or use forcing=library."
            )
    rotation = tuple(fit.rate * stride for fit in rotations)
    # Noise scatters a few distinct phases into many, which would support no more nodes.
    visited = np.concatenate([_without_jitter(record, rotations)[::stride] for record in series])

    def coverage(counts: list[int]) -> float:
        basis = FourierBasis(tuple(counts), rotation)
        return _coverage(basis.evaluate(visited), np.diag(basis.weights))

    if nodes is not None:
        counts = _checked_counts(nodes, len(rotations))
        covered = coverage(counts)
        problem = f"The training records visit too few distinct phases for forcing.nodes={nodes}"
        if covered < BARELY_COVERED:
            raise FoliationsError(f"{problem}. Lower it, or leave it open.")
        if covered < WELL_COVERED:
            notes.warn(f"{problem}, so the model is uncertain between them. Lower it.")
        return FourierBasis(tuple(counts), rotation)

    counts = [1] * len(rotations)
    for count in range(3, NODES_BY_PHASES.get(len(rotations), 3) + 1, 2):
        for axis in range(len(counts)):
            trial = [*counts[:axis], count, *counts[axis + 1 :]]
            affordable = np.prod(trial) <= min(len(visited) / SAMPLES_PER_NODE, MAX_SIZE)
            if affordable and coverage(trial) >= WELL_COVERED:
                counts = trial
    for number, count in enumerate(counts, start=1):
        if count == 1:
            notes.warn(
                f"Forcing phase {number} is ignored: the training records visit too few distinct "
                "values of it. Check data.phase or data.forcing_hz, or add records."
            )
    notes.choose(
        "forcing.nodes",
        counts[0] if len(counts) == 1 else counts,
        "the first few harmonics, as far as the recorded phases fix them",
    )
    return FourierBasis(tuple(counts), rotation)


def _without_jitter(record: Array, rotations: list[Rotation]) -> Array:
    """Replace each phase (sample, variable) that is a rigid rotation by the fitted one."""
    turned = np.outer(np.arange(len(record)), [fit.rate for fit in rotations])
    rigid = turned + np.angle(np.exp(1j * (record - turned)).sum(axis=0))
    return np.where([fit.wander < NEARLY_RIGID for fit in rotations], rigid, record)


def _checked_counts(nodes: int | list[int], phases: int) -> list[int]:
    counts = [nodes] * phases if isinstance(nodes, int) else list(nodes)
    if len(counts) != phases:
        raise FoliationsError(
            f"forcing.nodes has {len(counts)} entries for {phases} forcing phase(s). "
            "Give one number, or one for each phase."
        )
    if any(count < 1 or count % 2 == 0 for count in counts):
        raise FoliationsError(
            f"forcing.nodes is {nodes}. Give odd positive numbers: 2 h + 1 resolves h harmonics."
        )
    if np.prod(counts, dtype=float) > MAX_SIZE:
        raise FoliationsError(f"forcing.nodes={nodes} makes over {MAX_SIZE} nodes. Lower it.")
    return counts


def _parameter(
    series: list[Array], degree: int | None, limit: int, motion: ForcingBasis, notes: Notes
) -> ParameterBasis:
    values = np.array([np.median(record) for record in series])
    low, high = float(values.min()), float(values.max())
    scatter = [np.std(record - record[0]) for record in series]
    if max(scatter) > PARAMETER_DRIFT * (high - low):
        notes.warn(
            "data.parameter changes within a record, but the model holds it constant. Split the "
            "record, or give the column as data.forcing_signals with forcing=library."
        )
    # A measured parameter never repeats exactly: values within its scatter count as one.
    distinct = np.sort(values)
    distinct = distinct[np.diff(distinct, prepend=-np.inf) > np.median(scatter)]

    def coverage(trial: int) -> float:
        if trial >= len(distinct):
            return 0.0
        return _coverage(ParameterBasis(low, high, trial).lagrange(distinct), np.eye(trial + 1))

    if degree is None:
        degree = max(trial for trial in range(limit + 1) if coverage(trial) >= WELL_COVERED)
    elif coverage(degree) < BARELY_COVERED:
        raise FoliationsError(
            f"forcing.degree={degree} needs {degree + 1} well-separated parameter values, and the "
            f"training records have {len(distinct)} distinct ones. Lower it, or leave it open."
        )
    elif coverage(degree) < WELL_COVERED:
        notes.warn(
            f"The parameter values of the training records fix forcing.degree={degree} poorly, "
            "so the model is uncertain between them. Lower it."
        )
    if len(distinct) == 1:
        notes.warn(
            f"The parameter is {low:g} in every training record, so the model does not depend on "
            "it. Add records at other values of data.parameter."
        )
    return ParameterBasis(low, high, degree, motion)


def _library(
    settings: ForcingSettings, series: list[Array], phases: int, stride: int, notes: Notes
) -> tuple[LibraryBasis, int]:
    signals = series[0].shape[1] - phases
    steps = sum(max(len(record) - stride, 0) for record in series) // stride

    def size(trial: int) -> int:
        return len(library_orders(phases, signals, trial))

    degree = settings.degree
    if degree is None:
        limit = min(LIBRARY_SIZE, steps / SAMPLES_PER_NODE)
        degree = 1
        while degree < LIBRARY_DEGREE and size(degree + 1) <= limit:
            degree += 1
        notes.choose("forcing.degree", degree, f"a small library, of {size(degree)} functions")
    if any(size(trial) > min(steps, MAX_SIZE) for trial in range(degree + 1)):
        raise FoliationsError(
            f"A library of forcing.degree={degree} has over {min(steps, MAX_SIZE)} functions, too "
            f"many for {steps} training steps. Lower it, or give fewer forcing variables."
        )
    if settings.nodes is not None:
        notes.remark("forcing.nodes has no effect on a library: forcing.degree sets its size.")
    basis = fit_library(series, phases, degree, stride, settings.shift == "measure_preserving")
    if degree and basis.size == 1:
        notes.warn(
            "The forcing is constant in the training records, so the model does not depend on it. "
            "Check data.forcing_signals and data.phase."
        )
    return basis, degree
