import numpy as np
import pytest
from records.excitations import random_structure
from saving import csv, read

STEP = 1e-3


def hammered(path, pulses, seed=0, sign=1):
    """Half sines (first sample, width, height), with an offset and noise on the force."""
    rng, force = np.random.default_rng(seed), np.zeros(6000)
    for first, width, height in pulses:
        force[first : first + width] = height * np.sin(np.pi * (np.arange(width) + 0.5) / width)
    response = random_structure(rng).respond(force, rng)[:, 0]
    measured = sign * force + 0.7 + 1e-4 * rng.normal(size=len(force))
    csv(path, STEP * np.arange(len(force)), np.c_[measured, response], "time,hammer (N),x")
    return sign * force


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sign", [1, -1])
def test_each_record_starts_after_its_contacts_and_carries_their_force(tmp_path, seed, sign):
    pulses = [(9, 4, 1.0), (3000, 5, 3.0), (3030, 3, 1.0)]
    force = hammered(tmp_path / "hits.csv", pulses, seed, sign)
    records = read(tmp_path / "hits.csv", force="hammer")[0].records
    for record, (contact, free) in zip(records, [(9, 13), (3000, 3033)], strict=True):
        first, hit = round(record.start / STEP), record.hit
        assert first == free
        assert (hit.unit, hit.step) == ("N", pytest.approx(STEP))
        assert hit.lead == pytest.approx(len(hit.force) * STEP)
        assert first - len(hit.force) < contact
        np.testing.assert_allclose(hit.force, force[first - len(hit.force) : first], atol=1e-3)


def test_a_later_start_keeps_the_hit(tmp_path):
    force = hammered(tmp_path / "hit.csv", [(100, 4, 1.0)])
    (record,) = read(tmp_path / "hit.csv", force="hammer", start=0.2)[0].records
    np.testing.assert_allclose(
        record.hit.force, force[200 - len(record.hit.force) : 200], atol=1e-3
    )
    assert record.hit.force.sum() == pytest.approx(force.sum(), rel=0.01)


def test_without_a_force_there_is_no_hit(tmp_path):
    hammered(tmp_path / "hit.csv", [(100, 4, 1.0)])
    np.save(
        tmp_path / "hit.npy", np.loadtxt(tmp_path / "hit.csv", delimiter=",", skiprows=1)[:, ::2]
    )
    assert read(tmp_path / "hit.npy")[0].records[0].hit is None


@pytest.mark.parametrize("header", ["time,hammer (N),x", "time,ch1,x"])
@pytest.mark.parametrize("settings", [{}, {"channels": "x"}])
@pytest.mark.parametrize("width", [1, 4, 25])
def test_a_recognised_force_serves_as_a_named_one_does(tmp_path, header, settings, width):
    path = tmp_path / "hit.csv"
    hammered(path, [(100, width, 1.0)], seed=width)
    (named,) = read(path, force="hammer")[0].records
    path.write_text(path.read_text().replace("time,hammer (N),x", header))
    recordings, notes = read(path, **settings)
    (record,) = recordings.records
    assert (recordings.channels, round(record.start / STEP)) == (("x",), 100 + width)
    assert np.array_equal(record.hit.force, named.hit.force)
    assert "was taken for the hammer's force" in notes.remarks[0]


@pytest.mark.parametrize("kind", ["trigger", "load cell", "stray pulse"])
def test_what_is_no_hammer_gives_no_hit(tmp_path, kind):
    rng, samples = np.random.default_rng(0), np.arange(3000)
    ringing = (samples > 100) * np.exp(-samples / 600) * np.sin((samples - 100) / 4)
    other = {
        "trigger": 5.0 * (abs(samples - 100) < 6),
        "load cell": 2 * ringing,
        "stray pulse": np.exp(-(((samples - 1500) / 3) ** 2)),
    }[kind]
    values = np.c_[other, ringing] + 1e-4 * rng.normal(size=(3000, 2))
    csv(tmp_path / "hit.csv", STEP * samples, values, "time,force,x")
    assert read(tmp_path / "hit.csv")[0].records[0].hit is None


@pytest.mark.parametrize("delay", [0, 15, 70])
def test_a_record_does_not_start_before_the_sound_arrives(tmp_path, delay):
    rng, samples = np.random.default_rng(0), np.arange(3000)
    force = np.where(abs(samples - 100) < 3, np.cos((samples - 100) / 2), 0)
    sound = np.convolve(force, np.exp(-samples / 600) * np.sin(samples / 5))[: 3000 - delay]
    values = np.c_[force, np.pad(sound, (delay, 0))] + 1e-3 * rng.normal(size=(3000, 2))
    csv(tmp_path / "hit.csv", STEP * samples, values, "time,force,x")
    (record,) = read(tmp_path / "hit.csv")[0].records
    assert 103 + delay <= round(record.start / STEP) <= 103 + delay + 15 * bool(delay)
    assert record.hit.force.sum() == pytest.approx(force.sum(), rel=0.02)
