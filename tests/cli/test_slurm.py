"""Sweeps on a real Slurm: FOLIATIONS_SLURM=1 scripts/test -m slow tests/cli/test_slurm.py

Needs root, and Debian's slurm-wlm, munge and iproute2.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from cli import stand_in

from foliations.settings.groups import read_yaml

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not os.environ.get("FOLIATIONS_SLURM"), reason="set FOLIATIONS_SLURM=1"),
]
ON_SLURM = ("hydra/launcher=slurm", "hydra.launcher.partition=test", "hydra.launcher.timeout_min=9")


@pytest.fixture
def slurm(wait_for):
    # Not under tmp_path, which is too long for the name of a socket.
    with tempfile.TemporaryDirectory() as folder, open(f"{folder}/log", "w") as log:
        unshare = ["unshare", "--net", "--uts", "--pid", "--mount-proc", "--kill-child"]
        script = Path(__file__).with_name("slurm_cluster.sh")
        cluster = subprocess.Popen([*unshare, "bash", script, folder], stdout=log, stderr=log)
        prefix = ["nsenter", f"--target={cluster.pid}", "--net", "--uts"]
        prefix += ["env", f"SLURM_CONF={folder}/slurm.conf"]

        def ask(*words, check=True):
            return subprocess.run([*prefix, *words], capture_output=True, text=True, check=check)

        try:
            wait_for(Path(folder, "slurmd.pid").exists, cluster, seconds=30)
            wait_for(lambda: "idle" in ask("sinfo", check=False).stdout, cluster, seconds=30)
            yield SimpleNamespace(prefix=prefix, ask=ask)
        finally:
            cluster.kill()
            cluster.wait()
            print(Path(log.name).read_text())


def job_name(folder, number):
    return next(folder.glob(f".submitit/*_{number}")).name


def test_a_job_near_its_time_limit_is_queued_again_and_resumes(slurm, start, wait_for, tmp_path):
    folder = tmp_path / "a sweep"
    words = (f"seed={stand_in.WAIT_ONCE},{stand_in.MISTAKE},0", "overwrite=true", *ON_SLURM)
    sweep = start("-m", "system=chain", f"output_dir={folder}", *words, prefix=slurm.prefix)
    wait_for((folder / "0/checkpoints/mode_1.ckpt").exists, sweep)
    slurm.ask("scancel", "--signal=USR2", job_name(folder, 0))  # Slurm's warning before the limit
    out, err = sweep.communicate(timeout=120)
    assert sweep.returncode == 2, out + err
    assert "1 of 3 jobs did not finish" in err
    assert json.loads((folder / "0/metrics.json").read_text())["resumed"]
    assert read_yaml(folder / "2/config.yaml")["training"]["threads"] == 2


def test_a_wrong_partition_is_the_users_mistake(slurm, start):
    words = ("-m", "system=chain", "hydra/launcher=slurm", "hydra.launcher.partition=gone")
    sweep = start(*words, prefix=slurm.prefix)
    _, err = sweep.communicate()
    assert sweep.returncode == 2
    assert err.startswith("error: Slurm refused the jobs")


def test_a_requeued_sweep_gives_the_results_of_a_local_one(slurm, start, wait_for, tmp_path):
    words = ("-m", "system=shaw_pierre", "encoder=reducible,generic", "orders=quintic,cubic")
    words += ("system.train=6", "system.samples=600", "backbone.equations=false")
    folder = tmp_path / "slurm"
    sweep = start(*words, "output_dir=slurm", *ON_SLURM, real=True, prefix=slurm.prefix)
    wait_for(lambda: any(folder.glob("0/checkpoints/**/*.ckpt")), sweep)
    slurm.ask("scontrol", "requeue", job_name(folder, 0))
    out, err = sweep.communicate(timeout=900)
    assert sweep.returncode == 0, out + err
    assert "Restarts=1" in slurm.ask("scontrol", "show", "job", job_name(folder, 0)).stdout
    (log,) = folder.glob(".submitit/*_0/*_log.out")
    assert "Resuming mode 1" in log.read_text()

    local = start(*words, "output_dir=local", real=True)
    assert local.communicate()[1] == ""
    for job in "0123":
        here, there = (
            json.loads((tmp_path / place / job / "metrics.json").read_text())["validation_score"]
            for place in ("local", "slurm")
        )
        assert there == pytest.approx(here, rel=1e-9)
        assert any(folder.glob(f"{job}/tensorboard/**/events.*"))
