"""What a run prints when it ends."""

from pathlib import Path

from foliations.result import Result


def summary(result: Result, folder: Path) -> str:
    """The automatic choices, the modes, the warnings and where the results are."""
    notes = result.notes
    lines = [
        f"{c.key}: {c.reason}" if c.key == "foliations" else f"{c.key}={c.value}: {c.reason}"
        for c in notes.choices
    ]
    lines += [
        f"left out {c.frequency_hz:.5g} Hz: {c.reason}"
        for c in result.prepared.candidates
        if not c.kept
    ]
    lines += notes.remarks
    for mode in result.metrics["modes"]:
        lines.append(
            f"mode {mode['mode']}  {mode['frequency_hz']:.6g} Hz  damping {mode['damping_ratio']:.4g}  "
            f"train {mode['train_error_mean']:.2g}  test {mode['test_error_mean']}  {mode['status']}"
        )
    lines.append(f"test NMTE {result.metrics['test_nmte']}")
    lines += [f"warning: {text}" for text in notes.warnings]
    return "\n".join([*lines, f"Results are in {folder}"])
