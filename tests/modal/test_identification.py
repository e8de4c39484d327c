"""Which lines count as modes, on signals with a closed form, in both kinds of fit."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter
from structures import noisy

from foliations.modal.coordinates import Candidate
from foliations.modal.found_modes import FoundModes, sidebands
from foliations.pipeline import run
from foliations.records.entry import recordings_from_arrays
from foliations.records.recordings import Record, Recordings
from foliations.settings.schema import DataSettings, Settings
from foliations.support.notes import FoliationsError, Notes
from foliations.training.datamodule import DecayDataModule

DT = 0.01
TIME = DT * np.arange(4000)


def state(hertz, damping, hardening=0.0, angle=0.0):
    """a exp(i phi), where the frequency is hertz (1 + hardening a^2)."""
    omega = 2 * np.pi * hertz
    a = np.exp(-damping * omega * TIME)
    return a * np.exp(1j * (angle + omega * TIME + hardening * (1 - a**2) / (2 * damping)))


def separated(signal, noise=1e-3, **data):
    values = noisy(np.real(signal), noise).reshape(len(signal), -1)
    record = Record(1, "hit", values, np.zeros((len(values), 0)))
    names = tuple(map(str, range(values.shape[1])))
    notes = Notes()
    recordings = Recordings((record,), DT, names, names)
    prepared = DecayDataModule(Settings(data=DataSettings(**data)), recordings, notes).prepared
    hertz = [mode.exponent.imag / (2 * np.pi) for mode in prepared.coordinates.modes]
    return finding(prepared, hertz, notes)


def fitted_jointly(signal, noise=1e-3, **data):
    settings, notes = Settings(data=DataSettings(dt=DT, **data)), Notes()
    recordings = recordings_from_arrays([noisy(np.real(signal), noise)], settings.data, notes)
    result = run(settings, recordings=recordings, notes=notes)
    return finding(result, [mode["frequency_hz"] for mode in result.metrics["modes"]], notes)


def finding(outcome, hertz, notes):
    reasons = " ".join(each.reason for each in outcome.candidates if not each.kept)
    return SimpleNamespace(outcome=outcome, hertz=hertz, reasons=reasons, warnings=notes.warnings)


def assert_accounted_for(found, *modes):
    """The joint fit decodes the tones beside these modes, and the filters stop them."""
    if getattr(found.outcome, "is_joint", False):
        assert found.outcome.fitted[0].residual.std() == pytest.approx(1e-3, rel=0.1)
    else:
        for error, true in errors_of(found.outcome, np.column_stack(modes)):
            assert np.linalg.norm(error) < 0.02 * np.linalg.norm(true)


def errors_of(prepared, modes):
    """Each coordinate's departure from its mode, and that mode."""
    x = prepared.train.x[:, ::2] + 1j * prepared.train.x[:, 1::2]
    for found, true in zip(x.T, modes[prepared.coordinates.starts(len(TIME))].T, strict=True):
        yield found * np.vdot(true, true) / np.vdot(true, found) - true, true


@pytest.fixture(
    params=[fitted_jointly, pytest.param(separated, marks=pytest.mark.slow)],
    ids=["joint", "separate"],
)
def identified(request):
    return request.param


def test_a_mode_that_sweeps_a_fifth_is_one_mode(identified):
    found = identified(state(8, 0.002, 0.2))
    assert found.hertz == pytest.approx([8], rel=0.01)
    assert not found.warnings


@pytest.mark.parametrize("damping", [0.002, 0.01])
def test_close_modes_in_one_channel_stay_two(identified, damping):
    found = identified(state(5, damping, 0.01) + 0.6 * state(5.35, damping, angle=1))
    assert found.hertz == pytest.approx([5, 5.35], rel=0.004)


def test_harmonics_are_left_out_even_when_aliased(identified):
    z = state(22, 0.001, 0.05)
    found = identified(z + 0.05j * z**2 + 0.1 * z**3)
    assert len(found.hertz) == 1
    assert_accounted_for(found, z)


def test_a_weak_mode_near_a_multiple_is_no_harmonic(identified):
    found = identified(state(4, 0.004) + 0.05 * state(12.2, 0.004))
    assert found.hertz == pytest.approx([4, 12.2], rel=1e-3)


def test_a_combination_tone_is_left_out(identified):
    slow, fast = state(3, 0.005, 0.03), state(10.7, 0.002, -0.02)
    found = identified(slow + fast + 0.04 * slow * fast)
    assert len(found.hertz) == 2
    assert_accounted_for(found, slow, fast)


def test_hum_and_drift_are_no_modes(identified):
    disturbance = 0.05 * np.sin(100 * TIME) + 0.03 * TIME + 0.5 * np.exp(-TIME / 3)
    found = identified(state(3, 0.008) + disturbance)
    assert found.hertz == pytest.approx([3], rel=1e-3)
    assert "steady tone" in found.reasons


def test_the_noise_floor_is_measured(identified):
    found = identified(state(3, 0.008), noise=0.004)
    assert found.outcome.noise_floor == pytest.approx([0.004], rel=0.15)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ({"modes": 1}, [3]),
        ({"modes": 1, "rank_by": "decay"}, [11]),
        ({"modes": [10.5, 23]}, [11, 23]),
    ],
)
def test_modes_are_chosen_by_rank_or_frequency(identified, data, expected):
    signal = state(3, 0.01) + 0.2 * state(11, 0.001) + 0.5 * state(23, 0.003)
    assert identified(signal, **data).hertz == pytest.approx(expected, rel=1e-3)


def test_the_residual_ranks_the_cleanest_mode_first(identified):
    signal = 0.02 * state(3, 0.002) + state(11, 0.003)
    found = identified(signal, modes=1, rank_by="residual")
    assert found.hertz == pytest.approx([11], rel=1e-3)


def test_asking_for_too_many_modes_warns(identified):
    assert "show only" in " ".join(identified(state(3, 0.008), modes=4).warnings)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"delay": 5000}, "Lower data.delay"),
        ({"delay": 1}, "Raise data.delay"),
        ({"components": 1}, "Raise data.components"),
    ],
)
def test_an_impossible_embedding_is_named(data, message):
    with pytest.raises(FoliationsError, match=message):
        separated(state(3, 0.008), **data)


def test_a_frequency_without_a_mode_is_named(identified):
    with pytest.raises(FoliationsError, match="no further line near it"):
        identified(state(3, 0.008), modes=[17.0])


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        (noisy(0 * TIME, 1.0, seed=3), "look like noise"),
        (lfilter([1], [1, -1.95, 0.99], noisy(0 * TIME, 1.0, seed=4)), "noise or driven"),
        (np.sin(20 * TIME), "steady oscillation at 3.18"),
        (np.exp(0.1 * TIME) * np.sin(20 * TIME), "growing"),
        (np.exp(-TIME / 5), "drift"),
    ],
    ids=["noise", "random response", "sine", "growing", "creep"],
)
def test_what_is_no_decay_is_called_by_its_name(identified, signal, message):
    with pytest.raises(FoliationsError, match=message):
        identified(signal)


def test_a_constant_is_refused(identified):
    with pytest.raises(FoliationsError, match="constant"):
        identified(np.ones(500), noise=0.0)


def test_each_coordinate_is_its_own_mode_from_the_first_sample():
    modes = np.column_stack([state(3, 0.01, 0.05), state(7.7, 0.005, -0.03, angle=2)])
    prepared = separated(modes @ [[1.0, 0.4], [-0.3, 1.0]], noise=1e-4).outcome
    for error, _ in errors_of(prepared, modes):
        assert np.abs(error).max() < 0.02


@pytest.mark.parametrize("modes", [None, 2])
def test_a_forcing_sideband_is_no_mode_and_takes_no_mode_s_place(modes):
    records = []
    for seed in range(2):
        phase, slow = 2 * np.pi * 1.3 * TIME + 2 * seed, state(5, 0.004, angle=3 * seed)
        motion = slow * (1 + 0.2 * np.exp(1j * phase)) + 0.05 * state(17, 0.002, angle=seed)
        values = noisy(motion.real + 0.5 * np.cos(phase), 1e-3, seed).reshape(-1, 1)
        records.append(Record(seed + 1, "hit", values, phase[:, None]))
    recordings = Recordings(tuple(records), DT, ("x",), ("",), ("phase",))
    prepared = DecayDataModule(Settings(data=DataSettings(modes=modes)), recordings).prepared
    hertz = [mode.exponent.imag / (2 * np.pi) for mode in prepared.coordinates.modes]
    assert hertz == pytest.approx([5, 17], rel=1e-3)
    (sideband,) = (each for each in prepared.candidates if "sideband" in each.reason)
    assert sideband.frequency_hz == pytest.approx(6.3, rel=1e-3) and not sideband.kept


@pytest.mark.parametrize(("own_angle", "expected"), [(0.0, [1]), (2.0, [])])
def test_a_mode_at_a_sideband_s_frequency_is_told_by_its_own_phase(own_angle, expected):
    phase, slow = 2 * np.pi * 1.3 * TIME, state(5, 0.004)
    beside = 0.2 * slow * np.exp(1j * phase)
    motions = [np.column_stack([slow, beside * np.exp(1j * angle)]) for angle in (0, own_angle)]
    lines = tuple(Candidate(hertz, 0.004, True, "") for hertz in (5.0, 6.3))
    assert list(sidebands(FoundModes(motions, [], lines, ()), [phase[:, None]] * 2)) == expected
