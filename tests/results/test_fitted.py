import re
from dataclasses import replace

import closed_form as exact
import numpy as np
import pandas as pd
import pytest

from foliations import FoliationsError, FoliationsWarning

pytestmark = pytest.mark.filterwarnings("error")
NEW = exact.REST + exact.motion((0.7, 0.5))
CLOSE = 3e-3  # of amplitudes near 1


@pytest.fixture(params=[exact.joint_run, exact.autonomous_run], ids=["joint", "separate"])
def run(request):
    return request.param()


@pytest.fixture
def model(run):
    return run[0]


@pytest.mark.parametrize("given", [8, 64, exact.SAMPLES])
def test_a_new_record_is_predicted_from_its_first_row_on(model, given):
    assert model.predict(NEW[:given], steps=300) == pytest.approx(NEW[:300], abs=CLOSE)


def test_the_initial_state_is_fitted_to_all_given_samples(model):
    spoilt = NEW.copy()
    spoilt[:20] += 0.1 * np.random.default_rng(0).standard_normal((20, 2))
    few, every = (np.abs(model.predict(spoilt[:n], 400) - NEW[:400]).max() for n in (20, 400))
    assert every < few / 3


@pytest.mark.parametrize(("mode", "start"), [(1, (0.7, 0)), (2, (0, 0.5)), ([1, 2], (0.7, 0.5))])
def test_modes_can_be_predicted_by_themselves(model, mode, start):
    alone = exact.REST + exact.motion(start)
    assert model.predict(NEW[:64], len(alone), mode=mode) == pytest.approx(alone, abs=CLOSE)


def test_decode_undoes_encode_and_separates_the_modes(model):
    z = model.encode(NEW)
    assert z.shape == (len(NEW), 4)
    assert model.decode(z) == pytest.approx(NEW, abs=CLOSE)
    z[:, model.latent_columns(2)] = 0
    assert model.decode(z) == pytest.approx(exact.REST + exact.motion((0.7, 0)), abs=CLOSE)


def test_test_nmte_is_the_error_of_predict(model):
    record = exact.records()[3]
    error = np.linalg.norm(model.predict(record[:64], len(record)) - record, axis=1).mean()
    largest = np.linalg.norm(record - exact.REST, axis=1).max()
    assert model.metrics["test_nmte"] == pytest.approx(error / largest, rel=1e-2)


def test_the_backbone_is_that_of_the_file(model, run):
    stored = pd.read_csv(run[1] / "backbone.csv")
    both = pd.concat([model.backbone(1), model.backbone(mode=2)], ignore_index=True)
    pd.testing.assert_frame_equal(both, stored, rtol=1e-12, atol=0)


@pytest.mark.parametrize(("channel", "share"), [(None, 1.0), ("root", 0.6), (2, 0.6)])
def test_the_backbone_follows_the_closed_form_in_any_channel(model, channel, share):
    curve, amplitude = model.backbone(1, channel=channel), np.array([0.1, 0.4, 0.7])
    omega = exact.OMEGA[0] + exact.BEND[0] * amplitude**2
    for column, values, tolerance in (
        ("frequency_rad_s", omega, 1e-3),
        ("damping_ratio_secant", exact.DECAY[0] / omega, 0.03),
    ):
        fitted = np.interp(share * amplitude, curve.amplitude, curve[column])
        assert fitted == pytest.approx(values, rel=tolerance)


def test_mode_shapes(model):
    for mode, shape in enumerate(exact.SHAPES, start=1):
        assert model.mode_shape(mode) == pytest.approx(shape, abs=5e-3)
    assert exact.forced_model().mode_shape(1, 0.5) == pytest.approx(exact.SHAPES[0], abs=5e-3)


def test_a_joint_models_latent_coordinates_are_each_modes_amplitude_and_phase():
    model, time = exact.joint_run()[0], exact.DT * np.arange(exact.SAMPLES)
    for mode, (z, start) in enumerate(
        zip(model.encode(NEW).view(complex).T, (0.7, 0.5), strict=True)
    ):
        amplitude = start * np.exp(-exact.DECAY[mode] * time)
        bent = exact.BEND[mode] * (start**2 - amplitude**2) / (2 * exact.DECAY[mode])
        true = amplitude * np.exp(1j * (exact.OMEGA[mode] * time + bent))
        assert z * true[0] / z[0] == pytest.approx(true, abs=CLOSE)


def test_a_joint_model_encodes_what_departs_from_its_free_run():
    model, louder = exact.joint_run()[0], np.linspace(1, 1.3, exact.SAMPLES)[:, None]
    record = exact.REST + louder * exact.motion((0.7, 0)) + exact.motion((0, 0.5))
    free = np.abs(model.predict(record, len(record)) - record).mean()
    assert np.abs(model.decode(model.encode(record)) - record).mean() < free / 5


def test_the_equations_give_each_modes_frequency(model):
    for mode, hertz in (1, 5), (2, 13):
        told = re.search(r"([\d.]+) Hz", model.equations(mode))[1]
        assert float(told) == pytest.approx(hertz, rel=1e-3)
        assert model.equations(mode).strip() in model.equations()


def test_motion_beyond_the_training_amplitudes_is_warned_of(model):
    loud = exact.REST + exact.motion((1.6, 0.5))
    for call in model.encode, lambda record: model.predict(record[:64], 10):
        with pytest.warns(FoliationsWarning, match=r"1\.\d+ times the largest") as caught:
            call(loud)
        assert caught[0].filename == __file__


def test_samples_that_the_model_cannot_follow_are_warned_of(model):
    with pytest.warns(FoliationsWarning, match="sampling step"):
        model.predict(NEW[:128:2], 10)


def test_overflow_is_an_error(model):
    for call in model.encode, lambda record: model.predict(record, 10):
        with pytest.raises(FoliationsError, match="overflows"):
            call(1e200 * NEW[:64])


def test_a_free_run_that_escapes_is_an_error():
    stable = exact.forced_model()
    own = stable._reduced.foliations[0]
    growing = own.conjugate_map.with_parameters(1.05 * own.conjugate_map.parameters)
    reduced = replace(stable._reduced, foliations=(replace(own, conjugate_map=growing),))
    record, phase = exact.forced((0.6, 0), seed=9)
    with pytest.raises(FoliationsError, match="overflows"):
        replace(stable, _reduced=reduced).predict(record[:16], 5000, phase=phase[0])


@pytest.mark.parametrize("known", [0, slice(64), slice(None)])
def test_a_forced_model_takes_the_phase(known):
    model, (record, phase) = exact.forced_model(), exact.forced((0.6, 0), seed=9)
    predicted = model.predict(record[:64], len(record), phase=phase[known])
    assert predicted == pytest.approx(record, abs=CLOSE)
    z = model.encode(record, phase=phase[known])
    assert model.decode(z, phase=phase[known]) == pytest.approx(record, abs=CLOSE)


@pytest.mark.parametrize("joint", [True, False], ids=["joint", "separate"])
def test_a_parametric_model_takes_the_parameter(joint):
    model, record = exact.parametric_model(joint), exact.record((0.6, 0), seed=9, stiffer=1.005)
    assert model.predict(record[:64], 500, parameter=1.005) == pytest.approx(record, abs=0.01)
    curve = model.backbone(parameter=1.015)
    at_small = np.interp(0.1, curve.amplitude, curve.frequency_hz)
    assert at_small == pytest.approx(5 * 1.015, rel=1e-3)
    with pytest.warns(FoliationsWarning, match="outside the training range"):
        model.backbone(parameter=1.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.predict(NEW[:64].T, 5), "tip, root"),
        (lambda m: m.predict(NEW[:1], 5), "more samples"),
        (lambda m: m.predict(NEW * np.nan, 5), "row 0"),
        (lambda m: m.predict(np.ma.masked_less(NEW, 0), 5), "missing"),
        (lambda m: m.predict(NEW * 1j, 5), "real numbers"),
        (lambda m: m.predict(NEW, 0), "steps"),
        (lambda m: m.predict(NEW, 2.5), "steps"),
        (lambda m: m.predict(NEW[:64], 5, mode=3), "no mode 3"),
        (lambda m: m.predict(NEW, 5, phase=0.0), "takes no `phase`"),
        (lambda m: m.decode(NEW), r"\(samples, 4\)"),
        (lambda m: m.backbone(0), "numbered from 1"),
        (lambda m: m.backbone(channel="top"), "'tip', 'root'"),
        (lambda m: m.backbone(source="ode"), "'ode'"),
        (lambda m: m.backbone(parameter=1.0), "no parameter"),
        (lambda m: m.mode_shape(1, 50.0), "amplitudes from 0"),
        (lambda _: exact.forced_model().predict(NEW, 5), "needs `phase`"),
        (lambda _: exact.parametric_model().encode(NEW), "needs `parameter`"),
        (lambda _: exact.parametric_model(True).encode(NEW), "needs `parameter`"),
    ],
)
def test_a_mistake_is_named(model, call, message):
    with pytest.raises(FoliationsError, match=message):
        call(model)


@pytest.mark.slow
def test_a_model_with_a_forcing_library_takes_the_signals():
    def driven(seed):
        record, phase = exact.forced((0.8 - 0.02 * seed, 0), seed)
        return record, np.column_stack([np.cos(phase), np.sin(phase)])

    records, signals = map(list, zip(*map(driven, range(5)), strict=True))
    model = exact.quietly(records, signals=signals, forcing="library", degree=1, orders="cubic")
    record, signal = driven(9)
    assert model.predict(record[:64], 500, signals=signal) == pytest.approx(record, abs=0.01)
    with pytest.raises(FoliationsError, match="500 are needed"):
        model.predict(record[:64], 500, signals=signal[:64])
