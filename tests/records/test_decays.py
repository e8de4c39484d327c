import tracemalloc

import numpy as np
import pytest
from records import excitations
from records.excitations import assert_left_whole, excited, several_hits, spans
from studies.rigs import random_rig

from foliations.support.notes import Notes


def assert_starts_free(first, free, structure):
    """No forced sample is kept, and little of the decay is lost."""
    assert free - 1 <= first <= free + max(0.4 * structure.life, 2 * structure.periods[0])


@pytest.mark.parametrize(
    "seeds", [range(8), pytest.param([*range(8, 36), 187, 212, 253], marks=pytest.mark.exhaustive)]
)
def test_ordinary_decays_are_left_whole(seeds):
    for seed in seeds:
        assert_left_whole([record[:20_000] for record in random_rig(seed).records[:4]])


@pytest.mark.parametrize("ratio", [1.01, 1.03, 1.1])
@pytest.mark.parametrize("phase", [0, 1.5, 3.1, 4.5])
def test_a_beat_is_no_shaker_and_no_second_hit(ratio, phase):
    angle = 2 * np.pi * np.arange(6000) / 17.3
    beat = np.exp(-0.002 * angle) * (np.cos(angle) + 0.9 * np.cos(ratio * angle + phase))
    assert_left_whole([beat + 1e-3 * np.random.default_rng(0).normal(size=6000)])


@pytest.mark.parametrize("seed", range(4))
def test_what_is_no_decay_passes_untouched(seed):
    noise = np.random.default_rng(seed).normal(size=(3000, 1 + seed % 2))
    samples = np.arange(3000)[:, None]
    sine = np.cos(samples / (1.1 + 3 * seed))
    for signal in (noise, sine + 0.01 * noise, sine * np.exp(samples / 600) + 0.01 * noise):
        assert_left_whole([signal])


def test_the_steady_oscillation_of_a_forced_record_is_kept():
    rng, samples = np.random.default_rng(0), np.arange(4000)
    records = [
        np.cos(0.3 * samples)
        + size * np.exp(-samples / 400) * np.cos(frequency * samples + rng.uniform(0, 6))
        + 1e-3 * rng.normal(size=4000)
        for size in (0.3, 1, 10)
        for frequency in (0.17, 0.29, 0.8)
    ]
    assert_left_whole(records, forcing_hz=0.3 / (2 * np.pi))


@pytest.mark.parametrize("excitation", excitations.EXCITATIONS)
@pytest.mark.parametrize("seed", range(10))
def test_the_free_decay_is_found(excitation, seed):
    structure, values, free = excited(excitation, seed)
    ((first, end),) = spans([values])
    assert_starts_free(first, free, structure)
    assert end == len(values)


@pytest.mark.parametrize("seed", range(10))
def test_several_hits_become_records(seed):
    structure, values, hits = several_hits(seed)
    next_hits = [contact for contact, _ in hits[1:]] + [len(values)]
    for (first, end), (_, free), next_hit in zip(spans([values]), hits, next_hits, strict=True):
        assert_starts_free(first, free, structure)
        assert next_hit - structure.life < end <= next_hit + 1


def shaken(samples, free, period, damping, rise=1):
    time = np.arange(samples)
    level = -np.expm1(-np.minimum(time, free) / rise)
    level *= np.exp(-2 * np.pi * damping / period * np.maximum(time - free, 0))
    noise = 3e-3 * np.random.default_rng(0).normal(size=samples)
    return level * np.cos(2 * np.pi * time / period) + noise


@pytest.mark.parametrize("rise", [1, 8000])
def test_a_long_lightly_damped_decay_after_a_shaker(rise):
    ((first, end),) = spans([shaken(600_000, 28_200, 171.3, 2.5e-4, rise)])
    assert 28_200 <= first < 30_000  # less than 2 % of the amplitude is lost
    assert end == 600_000


def test_a_shaker_that_is_switched_on_and_off_gives_a_record_each_time():
    found = spans([np.tile(shaken(20_000, 6000, 20.3, 2e-3, 1000), 3)[:45_000]])
    assert len(found) == 2
    for cycle, (first, end) in zip((0, 20_000), found, strict=True):
        assert 6000 <= first - cycle < 6200
        assert 18_000 < end - cycle <= 20_001


def test_a_shaker_with_several_tones():
    ((first, _),) = spans([sum(shaken(6000, 3000, period, 0.02) for period in (73.2, 61.0, 24.7))])
    assert 3000 <= first < 3400


def test_padding_is_cut_off():
    values = random_rig(1).records[0][:1000]
    assert spans([np.pad(values, [(0, 300), (0, 0)])]) == [(0, len(values))]


@pytest.mark.parametrize("seed", range(3))
def test_units_offsets_and_the_time_unit_change_nothing(seed):
    for values in (several_hits(seed)[1], excited(excitations.shaker_from_rest, seed)[1]):
        scales = np.array([1e9, -1e-9, 3.0])[: values.shape[1]]
        changed = (values + 100 * np.abs(values).max(axis=0)) * scales
        assert spans([changed], dt=3.7e-6) == spans([values], dt=250.0) == spans([values])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("given", [{}, {"start": 0.0}, {"stop": 1e3}])
def test_the_recorded_choices_repeat_the_records(seed, given):
    values = several_hits(seed)[1]
    with_counter = np.c_[values, np.arange(len(values))]
    for records in ([with_counter], [with_counter, with_counter[: len(values) // 2]]):
        notes, again = Notes(), Notes()
        found = spans(records, 1 / 384.34, notes, **given)
        chosen = {choice.key.removeprefix("data."): choice.value for choice in notes.choices}
        assert spans(records, 1 / 384.34, again, **given, **chosen) == found
        assert again.warnings == notes.warnings


@pytest.mark.slow
def test_two_million_samples_take_only_a_few_copies(tmp_path):
    from saving import read

    signal = shaken(2_000_000, 100_000, 171.3, 1e-4)
    table = np.c_[np.arange(len(signal)) / 7324.2, signal, -signal]
    np.save(tmp_path / "long.npy", table)
    tracemalloc.start()
    try:
        (record,) = read(tmp_path / "long.npy")[0].records
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 1_895_000 < len(record.values) <= 1_900_000
    assert peak < 6 * table.nbytes  # what the readers' memory check allows for


@pytest.mark.parametrize("seed", range(12))
def test_each_well_damped_tap_becomes_a_record(seed):
    values, hits = excitations.taps(seed)
    found, gap = spans([values], notes=(notes := Notes())), hits[1] - hits[0]
    for (first, end), hit, following in zip(found, hits, [*hits[1:], len(values)], strict=True):
        assert hit <= first < hit + 0.3 * gap
        assert hit + 0.6 * gap < end <= following + 1
    assert not notes.warnings


@pytest.mark.parametrize(("size", "is_warned"), [(0.7, True), (0.1, False)])
def test_loud_motion_that_is_left_out_is_counted(size, is_warned):
    samples = np.arange(8000)
    level = np.where(samples < 7500, np.exp(-samples / 1000), size)
    values = level * np.sin(samples / 3.2) + 1e-3 * np.random.default_rng(0).normal(size=8000)
    ((_, end),) = spans([values], notes=(notes := Notes()))
    assert 7000 < end <= 7500
    assert ["1 burst(s) of loud motion" in text for text in notes.warnings] == [True] * is_warned


def test_a_faint_thump_after_a_tap_is_no_record():
    samples = np.arange(40_000.0)
    tap, thump = (np.maximum(samples - start, 0) for start in (3000, 30_000))
    values = np.exp(-tap / 1500) * np.sin(tap / 30) + 0.04 * np.exp(-thump / 2500) * np.sin(
        thump / 600
    )
    ((first, _),) = spans([values + 1e-5 * np.random.default_rng(0).normal(size=40_000)])
    assert 3000 <= first < 3200


def test_the_lopsided_beats_of_three_close_modes_are_left_whole():
    rng, time = np.random.default_rng(0), np.arange(1000)[:, None] / 100
    angles = 2 * np.pi * (12.7 + np.array([0, 0.1, 0.2])) * time
    modes = np.exp(-0.002 * angles) * np.sin(angles)
    records = [modes @ rng.uniform(0.5, 1, 3) + 1e-3 * rng.normal(size=1000) for _ in range(20)]
    assert_left_whole(records)
