"""A run's figures as plain values: the contents of metrics.json."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.checks.evaluation import Assessment, Errors, Forecast
from foliations.analysis.checks.resonances import spectral_quotient
from foliations.modal.coordinates import Candidate


def foliation_metrics(fits: Sequence[Assessment]) -> list[dict[str, Any]]:
    """One entry for each foliation, or for each of a joint fit's modes."""
    everything = [interval for fit in fits for interval in fit.spectral_intervals]
    return [
        {
            "name": fit.name,
            "model": fit.model,
            "exponents": [[each.real, each.imag] for each in fit.exponents.tolist()],
            "spectral_intervals": [[float(end) for end in each] for each in fit.spectral_intervals],
            "spectral_quotient": _finite(spectral_quotient(fit.spectral_intervals, everything)),
            "status": fit.status,
            "steps": fit.steps,
            **_error_metrics("train", fit.train),
            **_error_metrics("test", fit.test),
            "latent_kept": fit.latent_kept,
            "validation_error": _finite(fit.validation_error),
        }
        for fit in fits
    ]


def _error_metrics(role: str, errors: Errors | None) -> dict[str, float | None]:
    return {
        f"{role}_error_mean": float(errors.relative.mean()) if errors else None,
        f"{role}_error_max": float(errors.relative.max()) if errors else None,
        f"{role}_nrmse": errors.nrmse if errors else None,
    }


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


def validation_score(fits: Sequence[Assessment]) -> float | None:
    """The relative error of all the latent signals together. No order or encoder scales it."""
    pairs = [(fit.validation_error, fit.energy) for fit in fits if fit.energy]
    squares = [math.inf if error is None else error**2 * energy for error, energy in pairs]
    return _finite((sum(squares) / sum(energy for _, energy in pairs)) ** 0.5) if pairs else None


def _finite(value: float | None) -> float | None:
    """JSON has no infinity."""
    return float(value) if value is not None and math.isfinite(value) else None
