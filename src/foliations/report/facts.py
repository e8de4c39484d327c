"""A model's results as rows and sentences, for the terminal, the page and notebooks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.joint.joint_text import resonance_sentence
from foliations.results.fitted import FreeModel, backbone_curves
from foliations.results.observation import backbone_channels
from foliations.support.arrays import Array
from foliations.support.wording import amplitude_label, channel_label, percent

NO_BACKBONE = "There is no backbone: no foliation holds one oscillatory mode by itself."
_MOST_NAMES = 16
_AS_RECORDED = "as recorded"


def amplitude_in(model: FreeModel) -> str:
    """The backbones' channel and unit."""
    channels = backbone_channels(model.settings["backbone"]["channel"], model.channels, model.units)
    return amplitude_label(model.channels, model.units, channels)


def channel_list(model: FreeModel) -> str:
    """The channels with their units. Of many, only the first and the last are named."""
    names = list(map(channel_label, model.channels, model.units))
    if len(names) > _MOST_NAMES:
        return f"{len(names):,}, from {names[0]} to {names[-1]}"
    return ", ".join(names)


def has_bands(model: FreeModel) -> bool:
    """Separate foliations have none."""
    return any(own.fitted.bands is not None for own in backbone_curves(model))


def mode_table(model: FreeModel, with_errors: bool = True) -> list[list[str]]:
    """A header, and a row for each mode. Columns that no mode has are left out."""
    amplitude = "Trusted amplitude" if has_bands(model) else "Amplitude"
    header = ["Mode", "Frequency (Hz)", "Band", "Damping (%)", "Band", amplitude]
    rows = [[*header, "Train error", "Test error"]]
    for own, mode in zip(backbone_curves(model), model.metrics["modes"], strict=True):
        errors = percent(mode["train_nrmse"]), percent(mode["test_nrmse"])
        rows.append([str(mode["mode"]), *_curve_cells(own, mode.get("as_recorded")), *errors])
    rows = [row if with_errors else row[: len(header)] for row in rows]
    columns = [column for column in zip(*rows, strict=True) if set(column[1:]) - {"-"}]
    return [list(row) for row in zip(*columns, strict=True)]


def _range(own: ModeCurves) -> tuple[float, float]:
    return own.trusted or (0.0, own.largest_amplitude)


def half_widths(own: ModeCurves) -> Array:
    """Those of the bands of frequency in Hz and of damping: their medians where it is trusted."""
    curve, (low, high) = own.fitted, _range(own)
    assert curve.bands is not None
    inside = (low <= curve.amplitude) & (curve.amplitude <= high)
    return np.median(np.diff(curve.bands[:, inside], axis=0)[::2], axis=1) / 2


def _curve_cells(own: ModeCurves, recorded: dict[str, list[float]] | None) -> list[str]:
    if recorded and not (own.trusted or own.is_linear):
        percents = np.multiply(100, recorded["damping_ratio_secant"])
        return [_span(recorded["frequency_hz"], 5), "-", _span(percents, 3), "-", _AS_RECORDED]
    curve, ends = own.fitted, _range(own)
    at = [0.0] if own.is_linear else list(ends)
    hertz = np.interp(at, curve.amplitude, curve.frequency_rad_s) / math.tau
    damping = 100 * np.interp(at, curve.amplitude, curve.damping_ratio_secant)
    halves = ["-", "-"]
    if curve.bands is not None:
        halves = [f"±{_digits(half, 2)}" for half in half_widths(own) * [1, 100]]
    amplitudes = _span(ends, 3) if own.trusted or curve.bands is None else "none"
    return [_span(hertz, 5), halves[0], _span(damping, 3), halves[1], amplitudes]


def _span(ends: Any, digits: int) -> str:
    return " to ".join(_digits(value, digits) for value in ends)


def _digits(value: float, count: int) -> str:
    """With its trailing zeros, and with no exponent up to a million."""
    if value == 0 or 10 ** (count - 1) <= abs(value) < 1e6:
        return f"{value:.0f}"
    return f"{value:#.{count}g}".rstrip(".")


def table_notes(model: FreeModel) -> list[str]:
    """How to read `mode_table`."""
    notes = [f"Damping is the secant ratio. Amplitude is that of {amplitude_in(model)}."]
    nonlinear = [own for own in backbone_curves(model) if not own.is_linear]
    if len(nonlinear) < len(backbone_curves(model)):
        which = "A mode with single values" if nonlinear else "Every mode"
        notes.append(f"{which} is linear: it shows no change with amplitude.")
    if has_bands(model) and not nonlinear:
        notes.append("A band holds 95 %. It is the median over the trusted range.")
    elif has_bands(model):
        notes.append(
            "Values are at the ends of the trusted range, with the median 95 % band in it."
        )
        pairs = zip(backbone_curves(model), model.metrics["modes"], strict=True)
        untrusted = [mode for own, mode in pairs if not (own.trusted or own.is_linear)]
        if any(mode.get("as_recorded") for mode in untrusted):
            notes.append("As recorded: from quiet to loud in one record, under other modes' pull.")
        elif untrusted:
            notes.append("Where none is trusted, they run from rest to the largest amplitude.")
    if (parameter := model.settings["backbone"]["parameter"]) is not None:
        notes.append(f"Backbones and cycles are those at the parameter {parameter:.6g}.")
    return notes


def findings(model: FreeModel) -> list[str]:
    """A sentence for each cycle, onset and internal resonance, and those on a shaker test."""
    sentences = _shaker_sentences(model.metrics["shaker"]) if "shaker" in model.metrics else []
    for mode in model.metrics["modes"]:
        sentences += [
            f"Mode {mode['mode']} has {'a stable' if cycle['stable'] else 'an unstable'} cycle at "
            f"amplitude {_digits(cycle['amplitude'], 4)} and "
            f"{_digits(cycle['frequency_hz'], 5)} Hz."
            for cycle in mode.get("cycles", ())
        ]
        if mode.get("onset"):
            sentences.append(_onset_sentence(mode["mode"], mode["onset"]))
    resonances: Sequence[dict[str, Any]] = model.metrics.get("resonances", ())
    return sentences + [resonance_sentence(each["modes"], each["ratio"]) for each in resonances]


def _shaker_sentences(figures: dict[str, Any]) -> list[str]:
    is_tested = figures["test_error"] is not None
    kind, where = ("test", "the test records") if is_tested else ("held_out", "held-out stretches")
    own, linear = (percent(figures[f"{model}{kind}_error"]) for model in ("", "linear_"))
    parts = ", ".join(figures["nonlinear_parts"]) or "none, as none helped"
    return [
        f"Free runs miss {own} of {where}, where the linear model misses {linear}.",
        f"The model's nonlinear parts: {parts}.",
    ]


def _onset_sentence(number: int, onset: dict[str, Any]) -> str:
    """Models of format 2 may have an onset whose band is open."""
    low, high = onset["low"], onset["high"]
    if low is not None and high is not None:
        band = f"95 % band {low:.4g} to {high:.4g}"
    elif low is None and high is None:
        band = "the records do not bound it"
    else:
        band = f"95 % band from {low:.4g} up" if high is None else f"95 % band from {high:.4g} down"
    beyond = ", beyond the recorded values" if onset["extrapolated"] else ""
    return (
        f"Mode {number} has an onset of self-excitation at the parameter "
        f"{onset['parameter']:.4g}{beyond} ({band})."
    )
