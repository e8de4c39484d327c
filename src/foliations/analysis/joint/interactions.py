"""How the modes of a joint model act on each other, and how they depend on the parameter."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.joint.joint_curves import NORMAL_QUANTILE, joint_curves
from foliations.model.joint.flow_kernels import (
    CROSS,
    MIXING,
    RESONANT_REAL,
    SILENT,
    SQUARE,
    rates_at,
)
from foliations.model.joint.joint_model import JointModel
from foliations.support.arrays import Array

FELT_AT = 1 / 3  # of the largest amplitude of the mode that is acted on
_PARAMETER_VALUES = 21
_REACH = 3.0  # half-ranges from the middle of the recorded parameters: the farthest onset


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
    """The zero of the damping at rest that is nearest to the recorded parameters.

    Its band is where the growth rate's band holds 0. It counts only if that band is closed: with
    clear decay on one side and clear growth on the other. Among the recorded parameters, some
    record must show that growth too.
    """
    spread, places = model.spreads[mode], np.linspace(-_REACH, _REACH, 1201)
    # As in the backbone, only the square goes on below the least amplitude that the records show.
    functions = spread.flow.alone(0, np.array([spread.lowest]), 1.0)[2][0, 0]
    functions = (
        functions * (spread.flow.kind != SQUARE) * places[:, None] ** spread.flow.terms[:, 3]
    )
    growth = functions @ spread.flow.values
    directions = functions @ spread.by_terms[:, : -spread.scatter]
    is_clear = np.abs(growth) > NORMAL_QUANTILE * np.linalg.norm(directions, axis=1)
    zeros = np.flatnonzero(np.diff(growth > 0))
    if not len(zeros):
        return None
    row = int(zeros[np.argmin(np.abs(places[zeros]))])
    before, after = np.split(np.flatnonzero(is_clear), [np.count_nonzero(is_clear[: row + 1])])
    if not (len(before) and len(after) and growth[before[-1]] * growth[after[0]] < 0):
        return None
    assert model.basis.parameter_range is not None
    low, high = model.basis.parameter_range
    values = (low + high) / 2 + places * (high - low) / 2
    onset = values[row] + growth[row] / (growth[row] - growth[row + 1]) * (values[1] - values[0])
    if low <= onset <= high and spread.only_decays and not _settles(model, mode):
        return None
    return {
        "parameter": float(onset),
        "low": float(values[before[-1]]),
        "high": float(values[after[0]]),
        "extrapolated": not low <= onset <= high,
    }


def _settles(model: JointModel, mode: int) -> bool:
    """Whether it decays to a cycle, and not to rest, at an end of the recorded parameters."""
    channels = list(range(len(model.shown)))
    ends = model.basis.parameter_range or ()
    return any(joint_curves(model, mode, channels, value).cycles for value in ends)
