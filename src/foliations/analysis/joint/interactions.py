"""How the modes of a joint model act on each other, and how they depend on the parameter."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.joint.joint_curves import NORMAL_QUANTILE, joint_curves
from foliations.model.joint.flow_kernels import CROSS, MIXING, RESONANT_REAL, SILENT, rates_at
from foliations.model.joint.joint_model import JointModel
from foliations.support.arrays import Array

FELT_AT = 1 / 3  # of the largest amplitude of the mode that is acted on
_PARAMETER_VALUES = 21
_REACH = (
    3.0  # half-ranges from the middle of the recorded parameters, within which an onset is sought
)


def pulls(model: JointModel, parameter: float | None) -> tuple[Array, Array]:
    """The relative changes (mode, source) of frequency and of decay rate, when the source is at
    its largest amplitude in place of at rest. Resonant terms, which oscillate, are left out."""
    flow, modes = model.flow.only(model.flow.kind < RESONANT_REAL), model.flow.modes
    is_coupling = np.isin(flow.kind, (CROSS, MIXING))
    own, source = flow.rate[is_coupling] // 2, flow.terms[is_coupling, 2]
    states, rows = np.full((2, len(own), 2 * modes), SILENT), np.arange(len(own))
    states[1, rows, 2 * source] = np.log(model.peaks[2 * source])
    states[:, rows, 2 * own] = np.log(FELT_AT * model.peaks[2 * own])
    table = flow.table(model.scaled(parameter))
    alone, beside = (rates_at(each, table)[0].reshape(-1, modes, 2)[rows, own] for each in states)
    change = np.zeros((modes, modes, 2))
    change[own, source] = beside / alone - 1
    return change[..., 1], change[..., 0]


def resonances(model: JointModel) -> list[dict[str, Any]]:
    """Each internal resonance's modes, numbered from 1, and its `orders`: the multiples of their
    frequencies that sum to about 0."""
    flow, found = model.flow, set()
    for rate, _, source, _ in flow.terms[flow.kind >= RESONANT_REAL].tolist():
        orders = flow.monomials[source, 1] - np.eye(flow.modes, dtype=int)[rate // 2]
        orders //= math.gcd(*orders) * np.sign(orders[np.flatnonzero(orders)[0]])
        found.add(tuple(orders.tolist()))
    result = []
    for row in sorted(found):
        modes, own = [m + 1 for m, order in enumerate(row) if order], [n for n in row if n]
        ratio = f"{-own[1]}:{own[0]}" if len(own) == 2 else "sum"
        result.append({"modes": modes, "orders": own, "ratio": ratio})
    return result


def against_parameter(
    model: JointModel, curves: Sequence[ModeCurves], channels: list[int]
) -> list[dict[str, Any]]:
    """For each mode: its damping at rest and its cycles over the recorded parameters, and the
    onset, where that damping passes through 0. Nothing for a model without a parameter."""
    if model.basis.parameter_range is None or model.basis.size == 1:
        return [{} for _ in curves]
    result = []
    for mode in range(len(curves)):
        rows = []
        for value in np.linspace(*model.basis.parameter_range, _PARAMETER_VALUES).tolist():
            own = joint_curves(model, mode, channels, value)
            assert own.fitted.bands is not None
            rows.append(
                {
                    "parameter": value,
                    "frequency_hz": float(own.fitted.frequency_rad_s[0] / math.tau),
                    "damping_ratio": float(own.fitted.damping_ratio_secant[0]),
                    "damping_ratio_low": float(own.fitted.bands[2, 0]),
                    "damping_ratio_high": float(own.fitted.bands[3, 0]),
                    "cycles": [cycle.as_plain() for cycle in own.cycles],
                }
            )
        result.append({"against_parameter": rows, "onset": _onset(model, mode)})
    return result


def _onset(model: JointModel, mode: int) -> dict[str, Any] | None:
    """The zero nearest to the recorded parameters. Its band is where the growth rate's holds 0,
    and has no end (None) on a side where the records cannot close it."""
    spread, places = model.spreads[mode], np.linspace(-_REACH, _REACH, 1201)
    functions = spread.flow.alone(0, np.zeros(1), 1.0)[2][0, 0]
    functions = functions * places[:, None] ** spread.flow.terms[:, 3]
    growth = functions @ spread.flow.values
    half = NORMAL_QUANTILE * np.linalg.norm(
        functions @ spread.by_terms[:, : -spread.scatter], axis=1
    )
    zeros = np.flatnonzero(np.diff(growth > 0))
    if not len(zeros):
        return None
    row = int(zeros[np.argmin(np.abs(places[zeros]))])
    assert model.basis.parameter_range is not None
    low, high = model.basis.parameter_range
    values = (low + high) / 2 + places * (high - low) / 2
    onset = values[row] + growth[row] / (growth[row] - growth[row + 1]) * (values[1] - values[0])
    is_clear = np.abs(growth) > half
    before, after = values[: row + 1][is_clear[: row + 1]], values[row + 1 :][is_clear[row + 1 :]]
    return {
        "parameter": float(onset),
        "low": float(before[-1]) if len(before) else None,
        "high": float(after[0]) if len(after) else None,
        "extrapolated": not low <= onset <= high,
    }
