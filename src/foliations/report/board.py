"""A finished run in TensorBoard: its figures, and its settings with its final metrics."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from tensorboard.summary.writer.record_writer import RecordWriter

from foliations.report.choices import flattened
from foliations.report.figures.gallery import Picture
from foliations.support.files import atomic_write

_OF_RUN = ("validation_score", "test_nmte", "fit_seconds")
_OF_MODE = ("frequency_hz", "damping_ratio", "train_error_mean", "test_error_mean", "test_nrmse")
_MOST_LETTERS = 1000  # of a setting, which may list thousands of channels


def write_board(
    folder: Path, settings: dict[str, Any], metrics: dict[str, Any], pictures: Mapping[str, Picture]
) -> None:
    """Add one event file to the training curves in the run's folder.

    It declares no experiment. TensorBoard would take a sweep's columns from the first job alone,
    and without one it gathers them from all.
    """
    hyperparameters = {
        key: value if isinstance(value, int | float) else _text(str(value)[:_MOST_LETTERS])
        for key, value in flattened(settings).items()
        if value not in (None, [])
    }
    final = {name: metrics[name] for name in _OF_RUN} | {"warnings": len(metrics["warnings"])}
    for mode in metrics["modes"]:
        final |= {f"mode_{mode['mode']}/{name}": mode[name] for name in _OF_MODE}
    summary = Summary()
    for name, value in final.items():
        if value is not None:
            tag = f"final_{name}" if "/" in name else f"final/{name}"
            summary.value.add(tag=tag, simple_value=value)
    for name, each in pictures.items():
        image = Summary.Image(height=each.height, width=each.width, encoded_image_string=each.png)
        summary.value.add(tag=f"figures/{name}", image=image)
    session = hparams_pb(hyperparameters, trial_id=_text(f"{folder.name} in {folder.parent}"))
    now = time.time()
    # TensorBoard reads files in the order of their names, and never returns to an earlier one.
    path = folder / "tensorboard" / f"events.out.tfevents.{int(now):010d}.~final"
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        writer = RecordWriter(file)
        for contents in (
            {"file_version": "brain.Event:2"},
            {"summary": session},
            {"summary": summary},
        ):
            writer.write(Event(wall_time=now, **contents).SerializeToString())


def _text(text: str) -> str:
    """File names can hold bytes that are not UTF-8."""
    return text.encode(errors="backslashreplace").decode()
