"""Each decision of the search, with a case on either side of it. The step is 1 / tau seconds, so
that a frequency in Hz is also in radians a sample."""

import numpy as np
import pytest
from damped import TIME, decay, recorded

import foliations
from foliations.modal.dmd.poles import find_poles
from foliations.model.joint.flow_kernels import CROSS, MIXING
from foliations.records.entry import recordings_from_arrays
from foliations.settings import from_keywords
from foliations.solver.joint.estimate import Run
from foliations.solver.joint.search.lines import lines_of
from foliations.solver.joint.search.named_modes import matched
from foliations.solver.joint.search.proposals import Proposal, Tried, _is_a_satellite
from foliations.solver.joint.search.ridges.peaks import Peak
from foliations.solver.joint.search.ridges.tracing import trace
from foliations.solver.joint.search.rounds import Search
from foliations.support.notes import Notes
from foliations.training.datamodule import DecayDataModule

pytestmark = pytest.mark.filterwarnings("ignore::foliations.FoliationsWarning")
DT = 1 / (2 * np.pi)


def fit(*records, **settings):
    return foliations.fit(list(records), DT, **settings)


def hertz(model):
    return [mode["frequency_hz"] for mode in model.metrics["modes"]]


def left_out(model):
    return {round(each["frequency_hz"], 2): each["reason"] for each in model.metrics["left_out"]}


def lines(*motions, noise=1e-3):
    return lines_of(find_poles([recorded(*motions, noise=noise).T / noise]))


def proposed(records):
    """The flow that starts the search."""
    settings = from_keywords(dt=DT)
    recordings = recordings_from_arrays(records, settings.data, Notes())
    signals = DecayDataModule(settings, recordings).signals
    return Proposal(signals, *Search(signals)._present(), Tried(), False).estimate.flow


@pytest.mark.parametrize("shift", [5e-4, 5e-3])
def test_the_poles_of_a_nonlinear_mode_are_one_line(shift):
    (line,) = lines(decay(0.5, 2e-3, shift=shift))
    assert len(line.poles) > 1 and not line.is_swept


@pytest.mark.parametrize(("radians", "noise"), [(2, 1e-2), (8, 1e-2), (8, 1e-3), (2, 1e-4)])
def test_a_short_series_of_poles_is_one_line_too(radians, noise):
    motion = decay(0.5, 1e-3, shift=4e-3 * radians, time=np.arange(4000))
    assert len(lines(motion, noise=noise)) == 1


def test_the_poles_of_a_sweep_with_a_kink_are_one_line():
    time, records = np.arange(5000), []
    for seed, size in enumerate([1.0, 0.6, 0.15]):
        amplitude = size * np.exp(-1e-3 * time)
        phase = np.cumsum(0.4 * (1 + 0.1 * np.maximum(amplitude - 0.4, 0)))
        records.append(recorded(amplitude * np.exp(1j * phase), noise=2e-3, seed=seed).T / 2e-3)
    (line,) = lines_of(find_poles(records))
    assert len(line.poles) > 4


def test_as_many_poles_that_beat_are_a_line_each():
    turns = 0.5 + 0.009 * np.arange(6)
    motions = (decay(turn, 2e-3, np.exp(2j * k**2)) for k, turn in enumerate(turns))
    found = sorted(line.exponent.imag for line in lines(*motions, noise=0.1))
    assert found == pytest.approx(turns, abs=1e-3)


@pytest.mark.parametrize("size", [1.0, -0.5, 0.05j])
def test_the_poles_of_close_modes_are_a_line_each(size):
    found = lines(decay(0.5, 2e-3), decay(0.505, 1.5e-3, size))
    assert sorted(line.exponent.imag for line in found) == pytest.approx([0.5, 0.505], abs=1e-4)
    assert [len(line.poles) for line in found] == [1, 1]


@pytest.mark.parametrize("seed", range(8))
def test_three_modes_within_a_fourier_bin_are_three_lines_at_any_phases(seed):
    sizes, time = np.exp(2j * np.pi * np.random.default_rng(seed).random(3)), np.arange(520)
    motions = (decay(0.85 + 0.006 * k, 1.7e-3, size, time=time) for k, size in enumerate(sizes))
    assert [len(line.poles) for line in lines(*motions, noise=2e-4)] == [1, 1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_overlapping_modes_are_kept_as_the_linear_answer_has_them(seed):
    rng = np.random.default_rng(seed)
    turns, ratios = rng.uniform(0.4, 2.8, 20), rng.uniform(0.01, 0.04, 20)
    sizes = rng.uniform(0.3, 1, 20) * np.exp(2j * np.pi * rng.random(20))
    brief = map(decay, turns, ratios * turns, sizes)
    found = np.array(hertz(fit(recorded(decay(0.07, 1e-3), *brief))))
    assert np.sum(np.abs(found[:, None] - turns).min(axis=0) < ratios * turns) >= 18
    assert len(found) <= 22


def test_a_far_sweep_is_left_to_the_ridges():
    motion = decay(0.5, 2e-3, shift=0.1)
    assert lines(motion)[0].is_swept
    model = fit(recorded(motion))
    assert hertz(model) == pytest.approx([0.5], rel=1e-3) and not left_out(model)


@pytest.mark.parametrize(
    ("turn", "size", "shift", "waits"),
    [
        (0.508, 0.1, 5e-3, True),
        (0.7, 0.1, 5e-3, False),
        (0.508, 1, 5e-3, False),
        (0.508, 0.1, 0, False),
    ],
    ids=["satellite", "far", "loud", "linear host"],
)
def test_a_faint_line_in_a_nonlinear_modes_resonance_waits(turn, size, shift, waits):
    (host,), (line,) = lines(decay(0.5, 2e-3, shift=shift)), lines(decay(turn, 2e-3, size))
    assert _is_a_satellite(line, [host, line]) == waits


@pytest.mark.parametrize("pull", [0.0, 0.03])
def test_a_ridge_is_started_again_if_a_fainter_mode_pulls_it(pull):
    time, records = np.arange(4000), []
    for seed, sizes in enumerate([(1.0, 0.1), (0.4, 1.0), (0.7, 0.6)]):
        own, other = np.c_[list(sizes)] * np.exp(-np.outer([8e-4, 2e-3], time))
        low = own * np.exp(0.3j * np.cumsum(1 + 0.05 * own**2 + pull * other**2))
        records.append(recorded(low, 0.5 * other * np.exp(1.13j * time), seed=seed))
    flow = proposed(records)
    pulls = flow.values[(flow.rate == 1) & np.isin(flow.kind, (CROSS, MIXING))]
    assert flow.modes == 2 and pulls.any() == bool(pull)


@pytest.mark.parametrize("is_there", [True, False])
def test_a_ridge_that_climbs_on_to_another_mode_is_not_followed(is_there):
    values = recorded(decay(0.3 if is_there else 0.5, 2e-3)).T
    run = Run(None, values, np.ones(len(TIME)), None, None, 0.0)
    peak = Peak(0.3, 100, energy=1.0, level=1e-6, is_prominent=False, gap=np.inf)
    ridges = [t.ridges[0] for t in trace(peak, [run], np.ones(1), np.ones(1)) if t.ridges]
    assert bool(ridges) == is_there
    assert all(np.median(ridge.frequency) == pytest.approx(0.3, abs=0.02) for ridge in ridges)


@pytest.mark.parametrize(("noise", "count"), [(1e-3, 2), (1.2, 1)])
def test_short_frames_are_used_only_if_they_follow_the_whole_ridge(noise, count):
    time = np.arange(20_000)
    values = recorded(decay(0.5, 1e-4, time=time), noise=noise).T
    run = Run(None, values, np.ones(len(time)), None, None, 0.0)
    peak = Peak(0.5, len(time), energy=1.0, level=1e-6, is_prominent=True, gap=np.inf)
    assert len(trace(peak, [run], np.ones(1), np.ones(1))) == count


@pytest.mark.parametrize(("shift", "is_linear"), [(0.0, True), (2e-4, False)])
def test_a_mode_is_linear_until_the_records_show_a_change(shift, is_linear):
    (mode,) = fit(recorded(decay(0.5, 2e-3, shift=shift))).metrics["modes"]
    assert mode["is_linear"] is is_linear


def test_a_linear_modes_band_holds_a_change_that_the_noise_hides():
    shift = 1.5e-4
    model = fit(recorded(decay(0.5, 2e-3, shift=shift), noise=0.05))
    table = model.backbone().query("0.2 < amplitude < 0.9")
    assert model.metrics["modes"][0]["is_linear"] and np.ptp(table.frequency_hz) < 1e-12
    true = 0.5 * (1 + shift * table.amplitude**2)
    assert ((table.frequency_hz_low < true) & (true < table.frequency_hz_high)).all()
    assert (table.frequency_hz_high - table.frequency_hz_low).max() < 1e-3


@pytest.mark.parametrize("shift", [0.0, 0.01], ids=["linear", "nonlinear"])
def test_a_harmonic_is_no_mode_and_is_not_listed(shift):
    z = decay(0.4, 2e-3, shift=shift)
    model = fit(recorded(z, 0.05 * z**2))
    assert hertz(model) == pytest.approx([0.4], rel=1e-3) and not left_out(model)


@pytest.mark.parametrize(("rate", "size"), [(8e-4, 0.05), (4e-3, 1.5)], ids=["lasting", "loud"])
def test_a_mode_on_a_multiple_is_no_harmonic(rate, size):
    model = fit(recorded(decay(0.4, 2e-3), decay(0.8, rate, size)))
    assert hertz(model) == pytest.approx([0.4, 0.8], rel=1e-4)


def test_a_mode_on_a_high_multiple_is_no_harmonic_of_a_mildly_nonlinear_one():
    time = np.arange(8000)
    slow = decay(0.1, 4e-4, shift=2e-3, time=time)
    fast = (
        0.02
        * np.abs(slow) ** 6
        * np.exp(17j * np.mean(np.diff(np.unwrap(np.angle(slow))[:400])) * time)
    )
    assert hertz(fit(recorded(slow, fast))) == pytest.approx([0.1, 1.703], rel=2e-3)


def test_a_harmonic_that_crosses_a_mode_does_not_bend_its_backbone():
    records = []
    for seed, size in enumerate([1.0, 0.7j]):
        low, high = decay(0.3, 3e-3, size, shift=0.05), decay(0.58, 6e-3, size, shift=0.1)
        records.append(recorded(low, 0.03 * low**2, high, noise=3e-3, seed=seed))
    table = fit(*records).backbone(2).query("0.1 < amplitude < 0.9")
    assert table.frequency_hz.tolist() == pytest.approx(
        0.58 * (1 + 0.1 * table.amplitude**2), rel=2e-3
    )


def test_a_harmonic_that_stays_a_few_bandwidths_from_a_clear_mode_is_fitted_as_a_tone():
    time, records = np.arange(6000), []
    for seed, size in enumerate([1.0, 0.7j]):
        low = decay(0.3, 8e-4, size, shift=-0.01, time=time)
        high = decay(0.58, 1.5e-3, 0.2 * size, shift=-0.4, time=time)
        records.append(recorded(low, 0.04 * low**2, high, noise=1e-4, seed=seed))
    table = fit(*records).backbone(2).query("0.02 < amplitude < 0.19")
    true = 0.58 * (1 - 0.4 * table.amplitude**2)
    assert table.frequency_hz.tolist() == pytest.approx(true, rel=1e-4)


@pytest.mark.slow
def test_many_modes_that_sweep_all_keep_their_poles():
    turns, time = np.linspace(0.4, 2.6, 16), np.arange(6000)
    record = recorded(*(decay(turn, 7e-4, shift=0.01, time=time) for turn in turns)).T / 1e-3
    poles = find_poles([record])
    assert len(poles) > 48 and poles.fit.loss < 1e-3 * np.sum(record**2)


@pytest.mark.parametrize("is_tone", [True, False])
def test_a_sum_tone_scales_with_its_parents_and_a_mode_does_not(is_tone):
    records = []
    for seed, strength in enumerate([1.0, 0.4]):
        one, two = decay(0.4, 1e-3, strength), decay(0.65, 1.5e-3, strength)
        third = 0.05 * one * two / (1 if is_tone else strength)
        records.append(recorded(one, two, third, seed=seed))
    model = fit(*records)
    assert hertz(model) == pytest.approx([0.4, 0.65, 1.05][: 3 - is_tone], rel=1e-4)
    assert ("combination tone" in left_out(model).get(1.05, "")) == is_tone


@pytest.mark.parametrize(("rate", "is_hum"), [(0.0, True), (5e-5, False)])
def test_a_faint_line_that_measurably_decays_is_no_hum(rate, is_hum):
    model = fit(recorded(decay(1.1, 2e-3), decay(0.3, rate, 0.02)))
    assert hertz(model) == pytest.approx([0.3, 1.1][is_hum:], rel=1e-4)
    assert ("mains hum" in left_out(model).get(0.3, "")) == is_hum


@pytest.mark.parametrize("is_hum", [True, False])
def test_a_steady_line_that_starts_with_the_hit_is_no_hum(is_hum):
    time = np.arange(-300, 2000)
    steady, loud = decay(0.3, 0, -0.02j, time=time), decay(1.1, 2e-3, -1j, time=time)
    model = fit(recorded(steady * (is_hum | (time >= 0)), loud * (time >= 0)))
    assert hertz(model) == pytest.approx([0.3, 1.1][is_hum:], rel=1e-4)


@pytest.mark.parametrize(("size", "count"), [(3e-3, 2), (1e-4, 1)])
def test_a_faint_mode_beside_a_nonlinear_one_is_found_if_it_stands_out(size, count):
    model = fit(recorded(decay(0.5, 2e-3, shift=0.05), decay(0.83, 1e-3, size)))
    assert hertz(model) == pytest.approx([0.5, 0.83][:count], rel=1e-3)


@pytest.mark.parametrize("is_drift", [True, False])
def test_a_slow_swing_is_a_mode_unless_a_trend_does_as_well(is_drift):
    phase = np.linspace(0, 1, len(TIME))
    slow = 2 * phase**3 - 3 * phase**2 + phase if is_drift else decay(0.008, 1e-3, 0.3)
    model = fit(recorded(decay(0.5, 2e-3), slow))
    assert hertz(model) == pytest.approx([0.008, 0.5][is_drift:], rel=2e-3)


def test_a_named_line_becomes_a_mode_whatever_the_search_thought():
    z = decay(0.4, 2e-3, shift=0.002)
    record = recorded(z, 0.05 * z**2)
    assert len(hertz(fit(record))) == 1
    assert hertz(fit(record, modes=[0.4, 0.8])) == pytest.approx([0.4, 0.8], rel=2e-3)


def test_two_names_split_what_the_search_took_for_one_mode():
    record = recorded(decay(0.5, 2e-3), decay(0.5, 6e-3, 0.1j))
    assert len(hertz(fit(record))) == 1
    modes = fit(record, modes=[0.4999, 0.5001]).metrics["modes"]
    assert sorted(mode["damping_ratio"] for mode in modes) == pytest.approx([4e-3, 12e-3], rel=0.1)


def test_a_name_where_the_records_hold_nothing_is_refused():
    with pytest.raises(foliations.FoliationsError, match=r"names 1\.3 Hz, but the records hold no"):
        fit(recorded(decay(0.4, 2e-3)), modes=[0.4, 1.3])


def test_names_are_matched_once_each_and_only_nearby():
    found = matched(np.array([10.4, 10.0, 30.0]), np.array([10.3, 10.8, 20.0]))
    assert found.tolist() == [1, 0, -1]


def test_noise_alone_is_refused():
    with pytest.raises(foliations.FoliationsError, match="noise"):
        fit(recorded(0 * TIME))


def test_many_channels_are_fitted_as_components_and_keep_their_shapes():
    place, time = np.linspace(0, 1, 600), np.arange(400)
    shapes = np.sin(np.pi * np.outer([1, 2], place))
    motion = np.column_stack([decay(0.3, 4e-3, time=time), decay(0.9, 8e-3, 0.3, time=time)]).real
    record = motion @ shapes + np.random.default_rng(0).normal(0, 0.05, (400, 600)) + 7 * place
    model = fit(record)
    assert hertz(model) == pytest.approx([0.3, 0.9], rel=1e-3)
    error = model.predict(record[:64], 400) - motion @ shapes - 7 * place
    assert np.sqrt(np.mean(error**2)) < 0.015
