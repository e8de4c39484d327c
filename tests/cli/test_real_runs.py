"""The command line with the real fit behind it."""

import json
import signal

import numpy as np
import pytest

pytestmark = pytest.mark.slow
SMALL = ("system=shaw_pierre", "system.train=6", "system.samples=600", "backbone.equations=false")


def finish(process, code=0):
    out, err = process.communicate()
    assert process.returncode == code, out + err
    return out, err


def backbone(folder):
    columns = ("amplitude", "frequency_hz", "damping_ratio")
    table = np.genfromtxt(folder / "backbone.csv", delimiter=",", names=True, usecols=columns)
    return np.array(table.tolist())


def test_every_launcher_gives_the_same_results_around_a_failed_job(start, tmp_path):
    pytest.importorskip("submitit")
    launchers = ("basic", "joblib", "submitit_local")
    words = ("-m", *SMALL, "encoder=generic,reducible", "orders=quadratic,cubic")
    for launcher in launchers:
        damaged = tmp_path / launcher / "0" / "checkpoints" / "mode_1.ckpt"
        damaged.parent.mkdir(parents=True)
        damaged.write_text("not a checkpoint")
        process = start(*words, f"output_dir={launcher}", f"hydra/launcher={launcher}", real=True)
        out, err = finish(process, code=2)
        assert "Job 0 (encoder=generic orders=quadratic) failed" in out
        assert err.startswith("error: 1 of 4 jobs")
        assert err.count("\n") == 1

    def score(launcher, job):
        metrics = json.loads((tmp_path / launcher / job / "metrics.json").read_text())
        return metrics["validation_score"]

    assert score("basic", "3") < score("basic", "2")  # the nonlinearity is cubic
    for launcher in launchers[1:]:
        for job in "123":
            assert score(launcher, job) == pytest.approx(score("basic", job), rel=1e-9)
            expected = backbone(tmp_path / "basic" / job)
            np.testing.assert_allclose(backbone(tmp_path / launcher / job), expected, rtol=1e-9)


def test_interrupted_and_repeated_runs_end_alike(start, wait_for, tmp_path):
    folder = tmp_path / "resumed"

    def saved():
        return {(path, path.stat().st_mtime_ns) for path in folder.glob("checkpoints/mode*.ckpt")}

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
        before = saved()
        process = start(*SMALL, "output_dir=resumed", real=True)
        wait_for(lambda before=before: saved() != before, process)
        process.send_signal(number)
        _, err = finish(process, code=-number if number == signal.SIGKILL else 128 + number)
        assert "Traceback" not in err
    finish(start(*SMALL, "output_dir=resumed", real=True))

    config = ("--config", "resumed/config.yaml", "output_dir=whole")
    # As the fourth task of a Slurm job, for which Lightning would otherwise log nothing.
    in_slurm = {"SLURM_NTASKS": "4", "SLURM_PROCID": "3", "SLURM_JOB_NAME": "fit"}
    finish(start(*config, real=True, **in_slurm))
    np.testing.assert_allclose(backbone(folder), backbone(tmp_path / "whole"), rtol=1e-9)
    assert any(tmp_path.glob("whole/tensorboard/**/events.*"))

    _, err = finish(start(*config, "orders=cubic", real=True), code=2)
    assert "orders would have no effect" in err


def test_overwrite_knows_every_file_of_a_run(start, command, tmp_path):
    finish(start(*SMALL, "orders=cubic", "output_dir=out", real=True))
    assert command("system=chain", "output_dir=out", "overwrite=true").code == 0
    left = {path.name for path in (tmp_path / "out").rglob("*") if path.is_file()}
    assert left - {".lock"} == {"backbone.csv", "config.yaml", "metrics.json", "last.ckpt"}
