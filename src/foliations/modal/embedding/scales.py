"""The scales of the search: channel weights and the stride."""

import numpy as np

from foliations.records.recordings import Record
from foliations.settings.schema import DataSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

CLEAN = 1e-3  # noise over peak, below which channels are weighted by their size instead
CLEANEST = 1e-5  # noise over peak; simulated records have none to scale by
MOST_CHANNELS = 24
SAMPLES_A_PERIOD = 4  # at the top of the band


def channel_mixing(records: list[Record], deviations: list[Array], noise: Array) -> Array:
    """Combinations (channel, mixed channel) that hold the motion and have at most unit noise."""
    peak = np.max([np.abs(deviation).max(axis=0) for deviation in deviations], axis=0)
    level = np.max([np.abs(record.values).max(axis=0) for record in records], axis=0)
    moving = peak > 1e-13 * level
    if not moving.any():
        raise FoliationsError(
            "The records are constant: nothing moves about the steady state. Check data.channels."
        )
    scale = np.divide(1, np.maximum(noise, CLEAN * peak), out=np.zeros(len(peak)), where=moving)
    scale /= np.max(scale * np.maximum(noise, CLEANEST * peak))
    # A mode that dies early shows only in the start of the records.
    gram = np.zeros((len(peak), len(peak)))
    for deviation in deviations:
        weighted = deviation * scale / np.sqrt(np.arange(len(deviation)) + 100.0)[:, None]
        gram += weighted.T @ weighted / np.log1p(len(deviation) / 100) / len(deviations)
    variances, axes = np.linalg.eigh(gram)
    count = int(np.clip(np.count_nonzero(variances > 1.5), 1, MOST_CHANNELS))
    axes = axes[:, ::-1][:, :count]
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(count)])
    return scale[:, None] * axes


def choose_stride(highest: float, records: list[Record], data: DataSettings, notes: Notes) -> int:
    """The recorded samples in one step of the model; `highest` is in cycles a sample."""
    if data.decimate is not None:
        return data.decimate
    if data.delay is not None:
        notes.choose("data.decimate", 1, "data.delay was given in recorded samples")
        return 1
    longest = max(len(record.values) for record in records)
    stride = max(1, min(int(1 / (SAMPLES_A_PERIOD * highest)), longest // 200))
    reason = f"keeps at least {SAMPLES_A_PERIOD} samples a period of the fastest motion"
    notes.choose("data.decimate", stride, reason if stride > 1 else "not heavily oversampled")
    return stride


def check_delay(records: list[Record], delay: int | None, stride: int, taps: int) -> None:
    """Refuse a window that the user set longer than a record."""
    if delay is None:
        return
    needed = delay * stride + taps
    for number in dict.fromkeys(record.number for record in records):
        own = [record for record in records if record.number == number]
        samples = max(len(record.values) for record in own)
        if samples < needed:
            raise FoliationsError(
                f"Record {number} ({own[0].name}) has {samples} samples, shorter than the {needed} "
                f"that data.delay={delay} needs with data.decimate={stride}. Lower data.delay."
            )
