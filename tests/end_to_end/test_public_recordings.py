"""The public recordings, with nothing given but the files and the held-out records."""

import numpy as np
import pandas as pd
import pytest
from end_to_end import public_facts as facts
from scipy.io import loadmat
from structures import band_passed, fitted_backbone

from foliations import FoliationsError, fit
from foliations.pipeline import run
from foliations.settings import from_keywords

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::foliations.FoliationsWarning")]


@pytest.fixture(scope="module")
def fitted(public_data):
    def fit_files(name, **settings):
        result = run(from_keywords(path=str(public_data / name), **settings))
        print(name, result.model, "NMTE:", result.metrics["test_nmte"])
        return result

    return fit_files


def hertz_of(result):
    return [mode["frequency_hz"] for mode in result.metrics["modes"]]


def assert_within(found, rows, limits):
    errors = np.abs(np.array(found) / np.transpose(rows)[1:] - 1)
    print(f"near {rows[0][1]:.4g} Hz, worst errors in %:", 100 * errors.max(axis=1).round(5))
    assert (errors.max(axis=1) < limits).all(), f"at {rows[0][1]} Hz, in %: {100 * errors.round(5)}"


def assert_backbone(result, channel, rows, limits):
    mode = 1 + int(np.argmin(np.abs(np.array(hertz_of(result)) - min(rows)[1])))
    found = fitted_backbone(result.model, np.transpose(rows)[0], mode, channel=channel)
    assert_within(found, rows, limits)


def assert_band_pass_estimates(result, known, limits):
    """That of a higher mode includes the others' pull, so the model's free run is filtered too."""
    assert_backbone(result, *known[0], limits)
    model, records = result.model, result.recordings.records
    runs = [model.predict(record.values, len(record.values)) for record in records]
    for channel, rows in known[1:]:
        column, (amplitudes, hertz, _) = model.channels.index(channel), np.transpose(rows)
        found = [band_passed(own[:, column], model.dt, hertz.mean(), amplitudes) for own in runs]
        assert_within(np.nanmedian(found, axis=0), rows, limits)


@pytest.mark.parametrize("name", facts.STRUCTURES)
def test_a_structure_integrated_from_newtons_law(fitted, name):
    (modes, limits, known), result = facts.STRUCTURES[name], fitted(f"structures/{name}")
    for rows in known:
        assert_backbone(result, "x1", rows, limits)
    assert len(hertz_of(result)) == modes
    assert not result.metrics["resonances"]
    assert not any(mode["cycles"] for mode in result.metrics["modes"])


@pytest.mark.parametrize(
    "name", ["octave", "sum_tone", "triplet", "long_first", "crowd", "plate", "buried", "flap"]
)
def test_a_linear_structure_gives_its_modes_and_no_other(fitted, public_data, name):
    true = pd.read_csv(public_data / "linear/truth.csv").query("case == @name")
    modes = pd.DataFrame(fitted(f"linear/{name}").metrics["modes"])
    if name == "buried":  # its brief, overlapping modes above 100 Hz are not listed
        modes = modes.query("frequency_hz < 100")
    errors = np.abs(modes.frequency_hz.to_numpy() - true.frequency_hz.to_numpy())
    assert (errors < true.frequency_hz * true.damping_ratio / 4).all()
    assert modes.damping_ratio.tolist() == pytest.approx(true.damping_ratio.tolist(), rel=0.1)
    assert modes.is_linear.all()


def test_a_part_with_many_modes_loses_none_in_silence(fitted):
    metrics = fitted("many_modes").metrics
    hertz, ratios = np.transpose(facts.MANY_MODES)
    found, named = (
        (np.abs([[each["frequency_hz"]] for each in metrics[key]] - hertz) < hertz * ratios).any(0)
        for key in ("modes", "left_out")
    )
    print("missing:", hertz[~found])
    assert found.sum() >= 24 and (found | named).all()


def test_the_building(fitted):
    result = fitted("building", test=[3, 5, 7])
    assert_band_pass_estimates(result, facts.BUILDING, (0.002, 0.15))
    assert result.metrics["test_nmte"] <= 0.0045
    # One hit also shows a faint line at 145 Hz, at the edge of what counts as a mode.
    clear = [hertz for hertz in hertz_of(result) if abs(hertz - 145) > 1]
    assert clear == pytest.approx([7.1, 19.4, 28.0, 43], rel=0.03)
    for record in result.recordings.with_role("test"):
        z, values = result.model.encode(record.values), record.values
        error = np.linalg.norm((result.model.decode(z) - values)[64:-64])
        print(
            f"encoded: {(share := error / np.linalg.norm((values - values.mean(0))[64:-64])):.2%}"
        )
        assert share < 0.035
        changed = np.vstack([values[: -len(z) // 10], values[: -(-len(z) // 10)]])
        half = slice(len(z) // 2)
        np.testing.assert_allclose(result.model.encode(changed)[half], z[half], atol=1e-9)


@pytest.mark.exhaustive
@pytest.mark.parametrize("encoder", ["generic", "local", "reducible"])
def test_the_building_has_bands_with_every_encoder(fitted, encoder):
    result = fitted("building", test=[3, 5, 7], encoder=encoder, orders={"encoder": 3})
    assert result.metrics["encoder"]["order"] == 3 and result.metrics["test_nmte"] <= 0.0045
    assert all(mode["trusted_amplitudes"] for mode in result.metrics["modes"][:3])


@pytest.mark.exhaustive
def test_the_building_with_a_given_delay(fitted):
    result = fitted("building", test=[3, 5, 7], joint=False, delay=32, modes=3, channel="floor_a")
    assert hertz_of(result) == pytest.approx([7.1, 19.4, 28.0], rel=0.03)
    rows = [row for row in facts.BUILDING[0][1] if 1 <= row[0] <= 4]
    assert_backbone(result, "floor_a", rows, (0.01, 0.3))


@pytest.mark.exhaustive
def test_the_bolted_beam(fitted):
    result = fitted("brake_reuss_hammer.mat")
    known = [80.5, 297.7, 845.8, 1527, 1765, 2764]  # fainter modes lie between them
    nearest = [min(hertz_of(result), key=lambda hertz: abs(hertz - each)) for each in known]
    assert nearest == pytest.approx(known, rel=0.005)
    # The two slow ones stand over 30 dB above their surroundings in a plain periodogram.
    assert hertz_of(result)[:4] == pytest.approx([11.5, 27.1, *nearest[:2]], rel=0.1)
    assert_band_pass_estimates(result, facts.BOLTED_BEAM, (0.001, 0.12))


def test_sloshing(fitted):
    result = fitted("sloshing.mat", test=[2])
    assert len(hertz_of(result)) == 1
    assert_backbone(result, *facts.SLOSHING[0], (0.002, 0.15))
    # The test decay is a tenth less damped than both training ones.
    assert result.metrics["test_nmte"] <= 0.015


@pytest.mark.exhaustive
def test_the_double_beam(fitted):
    result = fitted("double_beam", test=[2, 6, 10])
    assert hertz_of(result)[:2] == pytest.approx([122.4, 243.4], rel=0.005)
    assert result.metrics["test_nmte"] <= 0.014


@pytest.mark.exhaustive
def test_two_hits_in_one_file_give_both_close_modes(fitted):
    result = fitted("formats/long_single_header_multi_ch.lvm")
    near = [hertz for hertz in hertz_of(result) if 17 < hertz < 60]
    assert near == pytest.approx([19.75, 21.1], rel=0.005)


@pytest.mark.parametrize(
    ("name", "modes"),
    [
        ("building", [7.1, 19.4, 28.0]),
        ("double_beam", [122.4, 243.4]),
    ],
)
@pytest.mark.exhaustive
def test_disjoint_halves_of_the_hits_agree_within_their_bands(public_data, name, modes):
    files = sorted(map(str, (public_data / name).glob("*.csv")))
    halves = [run(from_keywords(path=files[first::2], modes=modes)).model for first in (0, 1)]
    shares = {}
    for mode in range(1, len(modes) + 1):
        tables = [half.backbone(mode).query("trusted == 1") for half in halves]
        low, high = np.transpose([table.amplitude.agg(["min", "max"]) for table in tables])
        assert low.max() < high.min()
        common = np.linspace(low.max(), high.min(), 100)
        for column in "frequency_hz", "damping_ratio_secant":
            values, tops = (
                np.array([np.interp(common, table.amplitude, table[key]) for table in tables])
                for key in (column, f"{column}_high")
            )
            shares[mode, column] = np.mean(np.ptp(values, axis=0) <= np.hypot(*(tops - values)))
    print(name, "shares in agreement:", {key: float(share) for key, share in shares.items()})
    assert min(shares.values()) >= 0.85


def test_modes_that_trade_energy(fitted):
    metrics = fitted("structures/exchange", test=[7, 8]).metrics
    assert len(metrics["modes"]) == 2
    assert [each["ratio"] for each in metrics["resonances"]] == ["1:2"]
    assert metrics["test_nmte"] <= 0.015


@pytest.mark.parametrize(
    ("name", "channel", "amplitude", "hertz", "limits"),
    [
        ("structures/singing", "x1", 0.9942, 82.919, (0.003, 0.0002)),
        ("flutter", "heave_mm", 87.4, 3.0668, (0.02, 0.002)),
    ],
)
def test_a_limit_cycle(fitted, name, channel, amplitude, hertz, limits):
    modes = fitted(name, channel=channel).metrics["modes"]
    stable = [cycle for mode in modes for cycle in mode["cycles"] if cycle["stable"]]
    assert len(stable) == 1, stable
    cycle = stable[0]
    assert cycle["amplitude"] == pytest.approx(amplitude, rel=limits[0])
    assert cycle["frequency_hz"] == pytest.approx(hertz, rel=limits[1])


@pytest.mark.exhaustive
def test_vortex_shedding(fitted):
    metrics = fitted("vortex_shedding", test=[9]).metrics
    assert [[cycle["stable"] for cycle in mode["cycles"]] for mode in metrics["modes"]] == [[True]]
    assert metrics["test_nmte"] <= 0.02
    assert metrics["modes"][0]["train_nrmse"] <= 0.015


@pytest.mark.exhaustive
def test_decays_below_flutter_give_no_onset_among_them(fitted):
    modes = fitted("flutter_speeds", parameter=[15.0, 17.1, 19.7, 21.5, 23.7]).metrics["modes"]
    onsets = [(mode["frequency_hz"], mode["onset"]) for mode in modes if mode["onset"]]
    print(onsets)
    assert all(hertz < 10 and onset["parameter"] > 23.7 for hertz, onset in onsets)


@pytest.mark.parametrize(
    ("name", "limit"), [("hardening", 0.005), ("two_masses", 0.03), ("rubbing", 0.02)]
)
def test_a_structure_under_a_shaker(fitted, name, limit):
    modes, limits, known = facts.SHAKEN[name]
    result = fitted(f"shaken/{name}", force="force", test=[2])
    print(result.metrics["shaker"])
    assert result.metrics["shaker"]["test_error"] <= limit
    for rows in known:
        assert_backbone(result, "x1", rows, limits)
    assert len(hertz_of(result)) == modes
    # The harmonic balance of the two masses ends just below their largest amplitude.
    doubts = ["the backbone stops" in each for each in result.metrics["warnings"]]
    assert doubts == [True] * (name == "two_masses")


def test_the_silverbox_benchmark(public_data):
    stored = loadmat(public_data / "silverbox/SNLS80mV.mat")
    both = np.column_stack([stored["V1"].ravel(), stored["V2"].ravel()])
    model = fit([both[40650:105712]], 1 / 610.35, force=1)
    errors = []
    for test in both[105712:127400], both[100:40575], both[100:32100]:
        run = model.predict(test[:50, 1:], len(test), signals=test[:, 0])
        errors.append(1e3 * np.sqrt(np.mean((run - test[:, 1:])[50:] ** 2)))
    print("mV:", errors)
    assert (np.array(errors) <= [0.25, 0.33, 0.25]).all()


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.exhaustive] * n.endswith(".wav")) for n in facts.FIELD],
)
def test_a_file_as_its_owner_saved_it(fitted, name):
    channel, limits, rows = facts.FIELD[name]
    given = {"variable": "Theta1.signals.values"} if name == "friction_pendulum.mat" else {}
    result = fitted(f"field/{name}", **given)
    assert_backbone(result, channel, rows, limits)
    if name == "ship_roll.csv":  # the other motions only drift, and add nothing to the amplitude
        assert_backbone(result, None, rows, limits)
    assert not any(mode["cycles"] for mode in result.metrics["modes"])
    assert name.endswith(".wav") or len(hertz_of(result)) == 1  # a note has many partials


# The frequency in Hz and the damping ratio of each mode
RIGHT = {
    "faults/early.csv": {7.9: 0.009, 50.3: 0.01, 142: 0.012, 450: 0.02, 680: 0.015},
    "faults/handheld.csv": {0.627: 0.001},
    "faults/drift.csv": {0.4: 0.006},
    "faults/fade.wav": {1054: 0.0002},
    "faults/runs.csv": {0.7: 0.04},
}
TWELVE_HERTZ = "cf_time.h5", "abscissa_ms.uff", "serial_days.xlsx", "packed.h5", "two_rates.lvm"
TWELVE_HERTZ += "offsets.tdms", "temperature.mat", "testlab.mat", "dspace.mat"
RIGHT |= {f"faults/{name}": {12: 0.01} for name in TWELVE_HERTZ}
LARGEST = {"faults/drift.csv": 0.16, "faults/packed.h5": 1.0}


@pytest.mark.parametrize("name", RIGHT)
def test_a_file_with_a_fault_gives_its_linear_modes(fitted, name):
    result = fitted(name)
    assert hertz_of(result) == pytest.approx(list(RIGHT[name]), rel=0.002)
    for mode, known in zip(result.metrics["modes"], RIGHT[name].items(), strict=True):
        rows = [(share * mode["largest_amplitude"], *known) for share in (0.2, 0.8)]
        assert_backbone(result, None, rows, (0.002, 0.1))
        if name in LARGEST:
            assert mode["largest_amplitude"] == pytest.approx(LARGEST[name], rel=0.1)


@pytest.mark.parametrize(
    ("name", "hertz", "limit"),
    [("faults/beats.csv", [0.707, 0.731], 0.002), ("field/tuned_damper.csv", [0.88, 1.26], 0.03)],
)
def test_two_coupled_oscillators_are_two_modes(fitted, name, hertz, limit):
    result = fitted(name)
    # The references are of the recorded motion, and a curved mode's value at rest is extrapolated.
    found = [
        fitted_backbone(result.model, mode["largest_amplitude"] / 2, mode["mode"])[0]
        for mode in result.metrics["modes"]
    ]
    assert found == pytest.approx(hertz, rel=limit)


@pytest.mark.parametrize(("name", "records"), [("simulink_scope.mat", 1), ("three_hits.uff", 3)])
def test_records_and_channels_are_told_apart(fitted, name, records):
    result = fitted(f"faults/{name}")
    assert (len(result.recordings.records), len(hertz_of(result))) == (records, 1)
    amplitudes = np.array([0.2, 0.5, 0.8])
    found = fitted_backbone(result.model, amplitudes, channel=1)[0]
    assert found == pytest.approx(12 * (1 + 0.03 * amplitudes**2), rel=0.002)


def test_a_limiter_is_warned_of(fitted):
    metrics = fitted("faults/limiter.wav").metrics
    assert "clip" in " ".join(metrics["warnings"])
    assert all(mode["damping_ratio"] > 0 and not mode["cycles"] for mode in metrics["modes"])


@pytest.mark.parametrize("name", ["stamp.csv", "t_in_ms.mat"])
def test_time_in_no_stated_unit_is_asked_for(fitted, name):
    with pytest.raises(FoliationsError, match=r"data\.dt"):
        fitted(f"faults/{name}")
