"""How long the segments are, stage by stage, and which samples a foliation learns from."""

import math

import numpy as np

from foliations.modal.prepared import Prepared
from foliations.modal.trajectories import SHORTEST, Trajectories

_DECAY_TIMES = 3
_SHORTEST_STAGE, _LONGEST_STAGE = 16, 4096
_GROWTH, _WINDOWS = 4.5, 2


def segment_stages(
    given: int | list[int] | None, modes: list[int], prepared: Prepared
) -> list[int]:
    """Lengths in steps, from about one period up to the given length or three decay times.

    From a cold start a long segment slips whole cycles, and the solver cannot recover from that.
    """
    if isinstance(given, list):
        return given
    exponents = [prepared.coordinates.modes[mode - 1].exponent * prepared.step for mode in modes]
    slowest = max(exponents, key=lambda exponent: exponent.real)
    memory = _DECAY_TIMES / max(-slowest.real, 1e-12)
    period = math.tau / slowest.imag if slowest.imag else memory
    longest = int(np.diff(prepared.train.bounds).max())
    final = given or math.ceil(min(max(memory, 2 * _SHORTEST_STAGE), _LONGEST_STAGE, longest))
    # A segment not much longer than the delay window can follow the filtered noise itself.
    window = _WINDOWS * prepared.coordinates.window / prepared.coordinates.stride
    first = max(period, min(window, memory / _GROWTH**2), _SHORTEST_STAGE)
    if prepared.candidates:
        # Within less than a beat, the encoder cannot tell a close mode from its own.
        others = (m for n, m in enumerate(prepared.coordinates.modes, 1) if n not in modes)
        gaps = [abs(mode.exponent * prepared.step - slowest) for mode in others]
        first = max(first, min(math.tau / min(gaps, default=math.inf), memory / _DECAY_TIMES))
    reach = min(memory, final, longest)
    count = max(0, round(math.log(reach / first) / math.log(_GROWTH)))
    return [round(first * (reach / first) ** (stage / count)) for stage in range(count)] + [final]


def while_audible(data: Trajectories, columns: tuple[int, ...], prepared: Prepared) -> Trajectories:
    """Each trajectory until well after these coordinates have sunk into the noise for good."""
    noise = float(np.linalg.norm(prepared.coordinate_noise[list(columns)]))
    spans = []
    for span in data.spans:
        loud = np.flatnonzero(np.linalg.norm(data.x[span][:, columns], axis=1) > 4 * noise)
        if len(loud):
            length = max(2 * loud[-1], 8 * SHORTEST)
            spans.append(slice(span.start, min(span.start + length, span.stop)))
    return data.take(spans) if spans else data
