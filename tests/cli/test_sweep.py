import csv
import json
import os
import signal

import psutil
import pytest
from cli import stand_in

from foliations.settings.groups import read_yaml

pytestmark = pytest.mark.slow

SWEEP = ("-m", "system=shaw_pierre", "output_dir=sweep")


def ranking(folder):
    with (folder / "ranking.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def written_at(folder):
    return {path.parent.name: path.stat().st_mtime_ns for path in folder.glob("*/metrics.json")}


def test_jobs_are_ranked_and_failures_listed(command, tmp_path):
    result = command(*SWEEP, "orders=cubic,quintic", f"seed={stand_in.MISTAKE},0,-1")
    assert result.code == 2
    assert result.err.startswith("error: 4 of 6 jobs did not finish")
    rows = ranking(tmp_path / "sweep")
    assert [(row["rank"], row["job"], row["orders"], row["seed"]) for row in rows[:2]] == [
        ("1", "4", "quintic", "0"),
        ("2", "1", "cubic", "0"),
    ]
    assert [row["status"] for row in rows[2:]] == ["failed"] * 4
    assert (rows[2]["error"], rows[3]["seed"]) == ("'=the data are wrong", "-1")
    assert "Job 2 (orders=cubic seed=-1) failed: seed must be 0 or more" in result.out
    assert (tmp_path / "sweep" / "ranking.txt").read_text() in command("gather", "sweep").out
    assert (tmp_path / "sweep" / "backbones.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "unscored",
    [{"validation_score": None}, {"foliations": [{"validation_error": None}]}],
    ids=["no score", "the training error of format 2"],
)
def test_a_job_without_a_held_out_figure_is_not_ranked(command, tmp_path, unscored):
    assert "not ranked" not in command(*SWEEP, "orders=quintic,cubic").out
    path = tmp_path / "sweep/0/metrics.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | unscored))
    assert "have no held-out figure, and are not ranked" in command("gather", "sweep").out
    rows = [(row["rank"], row["job"], row["status"]) for row in ranking(tmp_path / "sweep")]
    assert rows == [("1", "1", "finished"), ("", "0", "finished")]


def test_a_crash_stops_only_its_job(command, tmp_path):
    result = command(*SWEEP, f"seed={stand_in.CRASH},0")
    assert result.code == 1
    assert "failed: ZeroDivisionError: a bug" in result.out
    assert set(written_at(tmp_path / "sweep")) == {"1"}


def test_a_killed_worker_stops_only_its_job(start, tmp_path):
    pytest.importorskip("joblib")
    words = (f"seed={stand_in.KILLED},0,1", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
    process = start(*SWEEP, *words)
    out, _ = process.communicate()
    assert process.returncode == 1
    assert f"Job 0 (seed={stand_in.KILLED}) failed: a process was killed" in out
    assert set(written_at(tmp_path / "sweep")) == {"1", "2"}


def test_awkward_names_reach_the_jobs_and_the_figure(command, tmp_path):
    names = ["$\\nonsense$ ${x}", "it's 試験, top"]
    folder = tmp_path / "a, b=[c] ${d}"
    words = ("system=chain", f"output_dir={folder.name}", "backbone.channel=" + ",".join(names))
    assert command("-m", *words).code == 0
    saved = [read_yaml(folder / job / "config.yaml")["backbone"]["channel"] for job in "01"]
    assert saved == names == [row["backbone.channel"] for row in ranking(folder)]


def test_finished_jobs_are_kept_only_while_settings_and_data_are_the_same(
    command, refusal, tmp_path, monkeypatch
):
    monkeypatch.setattr("foliations.cli.sweep.overlay.draw_overlay", lambda *_: False)
    (tmp_path / "hit.csv").write_text("1")
    words = ("-m", "data.path=*.csv", "output_dir=sweep")
    assert command(*words, "seed=0").code == 0
    first = written_at(tmp_path / "sweep")
    assert command(*words, "seed=0,1").code == 0
    assert written_at(tmp_path / "sweep")["0"] == first["0"]
    assert "other settings or data" in refusal(*words, "seed=1,0")
    (tmp_path / "hit.csv").write_text("1,2")
    assert "other settings or data" in refusal(*words, "seed=0,1")
    assert command(*words, "seed=0,1", "overwrite=true").code == 0
    assert written_at(tmp_path / "sweep")["0"] != first["0"]


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_no_more_jobs_run_at_once_than_the_cores_allow(start, tmp_path, launcher):
    threads = f"training.threads={len(os.sched_getaffinity(0))}"
    words = (f"seed={stand_in.ALONE}", "orders=cubic,quintic", "hydra.job.chdir=true", threads)
    process = start(*SWEEP, *words, f"hydra/launcher={launcher}")
    output = process.communicate()
    assert process.returncode == 0, output


def test_gather_needs_a_folder_of_runs(refusal):
    assert "is not a folder" in refusal("gather", "gone")
    assert "has no runs" in refusal("gather", ".")


@pytest.mark.parametrize("launcher", ["basic", "joblib", "submitit_local"])
def test_an_interrupted_sweep_stops_its_jobs_and_goes_on_later(
    start, wait_for, command, tmp_path, launcher
):
    pytest.importorskip("submitit")
    folder = tmp_path / "sweep"
    words = (*SWEEP, f"seed=0,{stand_in.WAIT_ONCE}")
    process = start(*words, f"hydra/launcher={launcher}")
    checkpoint = folder / "1/checkpoints/mode_1.ckpt"
    wait_for(lambda: written_at(folder) and checkpoint.exists() and checkpoint.read_text(), process)
    worker = psutil.Process(int(checkpoint.read_text()))
    process.terminate()
    _, err = process.communicate(timeout=30)
    assert process.returncode == 128 + signal.SIGTERM
    assert err.strip().startswith("Interrupted")
    assert "Traceback" not in err
    assert not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE

    cores = len(os.sched_getaffinity(0))
    threads = read_yaml(folder / "0/config.yaml")["training"]["threads"]
    assert threads == (cores if launcher == "basic" else max(cores // 2, 1))

    first = written_at(folder)
    assert command(*words).code == 0
    assert written_at(folder)["0"] == first["0"]
    assert json.loads((folder / "1/metrics.json").read_text())["resumed"]
