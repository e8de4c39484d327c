"""A run's figures as plain values: the contents of metrics.json."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.checks.evaluation import Forecast, LatentErrors
from foliations.analysis.checks.resonances import spectral_interval, spectral_quotient
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.modal.coordinates import Candidate
from foliations.model.description import Training


def foliation_metrics(
    model: ReducedModel,
    trainings: Sequence[Training],
    errors: Sequence[LatentErrors],
    epsilon: float,
    parameter: float | None,
) -> list[dict[str, Any]]:
    """One entry for each foliation, with or without a backbone."""
    intervals = []
    for foliation in model.foliations:
        rest = np.zeros((model.basis.size, len(foliation.columns)))
        linear = foliation.conjugate_map.step(rest, np.eye(model.basis.size))[1]
        intervals.append(spectral_interval(linear, model.basis) if linear.any() else [(0.0, 0.0)])
    everything = [interval for own in intervals for interval in own]
    return [
        {
            "name": training.plan.label,
            "model": training.plan.describe(),
            "exponents": [[e.real, e.imag] for e in model.exponents(foliation, parameter).tolist()],
            "spectral_intervals": [[float(low), float(high)] for low, high in own],
            "spectral_quotient": _finite(spectral_quotient(own, everything)),
            "status": training.status,
            "steps": len(training.history),
            **_error_metrics(error, epsilon),
            "validation_error": _finite(training.score),
        }
        for foliation, training, error, own in zip(
            model.foliations, trainings, errors, intervals, strict=True
        )
    ]


def _error_metrics(errors: LatentErrors, epsilon: float) -> dict[str, float | None]:
    result: dict[str, float | None] = {}
    for name, comparison in ("train", errors.train), ("test", errors.test):
        relative = None if comparison is None else comparison.relative_error(epsilon)
        result[f"{name}_error_mean"] = None if relative is None else float(relative.mean())
        result[f"{name}_error_max"] = None if relative is None else float(relative.max())
        result[f"{name}_nrmse"] = None if comparison is None else comparison.nrmse
    return result | {"latent_kept": errors.latent_kept}


def mode_metrics(
    curves: Sequence[ModeCurves], foliations: Sequence[dict[str, Any]]
) -> list[dict[str, Any]]:
    """One entry for each backbone: its values at amplitude 0, and its foliation's figures."""
    return [
        {
            "mode": number,
            "frequency_hz": float(own.fitted.frequency_rad_s[0] / math.tau),
            "damping_ratio": float(own.fitted.damping_ratio[0]),
            "is_linear": own.is_linear,
            "largest_amplitude": own.largest_amplitude,
            "trusted_amplitudes": own.trusted and list(own.trusted),
            "cycles": [cycle.as_plain() for cycle in own.cycles],
            **foliations[own.foliation],
        }
        for number, own in enumerate(curves, start=1)
    ]


def left_out(candidates: Sequence[Candidate]) -> list[dict[str, Any]]:
    """One entry for each clear line that is no mode."""
    return [
        {"frequency_hz": c.frequency_hz, "damping_ratio": c.damping_ratio, "reason": c.reason}
        for c in candidates
        if not c.kept
    ]


def mean_nmte(forecasts: Sequence[Forecast]) -> float | None:
    """None without test records, or if a free run overflowed."""
    values = [forecast.nmte for forecast in forecasts if forecast.nmte is not None]
    return float(np.mean(values)) if values and len(values) == len(forecasts) else None


def validation_score(trainings: Sequence[Training], energies: Sequence[float]) -> float | None:
    """The relative error of all the latent signals together. No order or encoder scales it."""
    scores = [
        (t.score, e) for t, e in zip(trainings, energies, strict=True) if t.plan.map != "null"
    ]
    squares = [math.inf if score is None else score**2 * energy for score, energy in scores]
    return _finite((sum(squares) / sum(e for _, e in scores)) ** 0.5) if scores else None


def _finite(value: float | None) -> float | None:
    """JSON has no infinity."""
    return float(value) if value is not None and math.isfinite(value) else None
