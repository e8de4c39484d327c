"""The command line with the real fit behind it."""

import json
import random
import shutil
import signal
import sys

import pandas as pd
import pytest
from hits import write_hits

from foliations.settings.groups import read_yaml
from foliations.support.forks import available_cores

SMALL = ("system.train=4", "system.samples=200", "training.segments=60", "backbone.equations=false")
CUBIC = ("system=shaw_pierre", "orders=cubic", *SMALL)


@pytest.fixture
def no_figures(monkeypatch):
    """In this process, runs skip their figures, which take longer than these small fits."""
    monkeypatch.setattr("foliations.report.outputs._write_report", lambda *_: None)


def finish(process, code=0):
    out, err = process.communicate()
    assert process.returncode == code, out + err
    return out, err


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def assert_same(folder, expected):
    one, other = (pd.read_csv(place / "backbone.csv") for place in (folder, expected))
    assert len(other) >= 200
    pd.testing.assert_frame_equal(one, other, rtol=1e-9, atol=0)
    scores = [metrics(place)["validation_score"] for place in (folder, expected)]
    # There is none without validation records.
    assert scores[0] == (None if scores[1] is None else pytest.approx(scores[1], rel=1e-9))


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("data.path=hits/hit_9.csv", "hit_9.csv"),
        ("data.dealy=8", "Did you mean 'data.delay'"),
        ("data.delay=2000", "data.delay"),
    ],
)
def test_a_mistake_gives_one_message_and_leaves_no_folder(refusal, tmp_path, word, message):
    write_hits(tmp_path / "hits")
    words = () if word.startswith("data.path") else ("data.path=hits",)
    assert message in refusal(*words, word, "output_dir=out", real=True)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "launcher",
    [
        "basic",
        *(pytest.param(n, marks=pytest.mark.exhaustive) for n in ("joblib", "submitit_local")),
    ],
)
def test_every_launcher_gives_the_same_results_also_around_a_failed_job(
    command, start, tmp_path, no_figures, launcher
):
    words = ("-m", "system=shaw_pierre", *SMALL, "orders=linear,cubic")
    assert command(*words, "output_dir=whole", real=True).code == 0
    assert pd.read_csv(tmp_path / "whole/ranking.csv")["orders"].tolist() == ["cubic", "linear"]

    def sweep():
        given = (*words, "output_dir=out", f"hydra/launcher={launcher}")
        if launcher == "basic":
            result = command(*given, real=True)
            return result.code, result.out, result.err
        process = start(*given, real=True)
        out, err = process.communicate()
        return process.returncode, out, err

    damaged = tmp_path / "out/0/checkpoints/mode_1.ckpt"
    damaged.parent.mkdir(parents=True)
    damaged.write_text("not a checkpoint")
    code, out, err = sweep()
    assert (code, err.count("\n")) == (2, 1), err
    assert err.startswith("error: 1 of 2 jobs")
    assert "Job 0 (orders=linear) failed" in out
    damaged.unlink()
    code, out, err = sweep()
    assert (code, err) == (0, "")
    for job in "01":
        assert_same(tmp_path / "out" / job, tmp_path / "whole" / job)


@pytest.mark.slow
def test_a_run_killed_at_a_random_step_resumes_to_the_same_backbone(
    command, start, tmp_path, no_figures
):
    assert command(*CUBIC, "output_dir=whole", real=True).code == 0
    steps = sum(mode["steps"] for mode in metrics(tmp_path / "whole")["modes"])
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGKILL
    for number, step in zip(numbers, random.Random(0).sample(range(2, steps + 1), 3), strict=True):
        words = (*CUBIC, f"output_dir={number.name}")
        when = {"SIGNAL": str(number.value), "STEP": str(step)}
        process = start(*words, real=True, module="cli.signalled", **when)
        _, err = finish(process, code=-number if number == signal.SIGKILL else 128 + number)
        assert number == signal.SIGKILL or err.strip().startswith(f"Interrupted by {number.name}")
        assert not (tmp_path / number.name / "metrics.json").exists()
        resumed = command(*words, real=True)
        assert (resumed.code, resumed.out[:15]) == (0, "Resuming mode 1")
        assert_same(tmp_path / number.name, tmp_path / "whole")


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ("data.path=hits/*.csv", "data.test=[4]"),
        ("training.joint=false", "data.path=hits/*.csv", "data.test=[4]"),
        ("system=shaw_pierre", "orders=auto", "conjugate_map=auto", *SMALL),
        ("system=shaw_pierre_forced", "orders=cubic", "forcing.nodes=3", *SMALL),
        ("system=shaw_pierre_parametric", "orders=cubic", "forcing.degree=1", *SMALL),
    ],
    ids=lambda words: words[0],
)
def test_a_runs_config_repeats_it_from_any_folder(
    command, refusal, tmp_path, monkeypatch, no_figures, words
):
    write_hits(tmp_path / "hits")
    assert command(*words, "output_dir=first", real=True).code == 0
    monkeypatch.chdir(tmp_path / "first")
    assert command("--config", "config.yaml", "output_dir=../again", real=True).code == 0
    assert_same(tmp_path / "again", tmp_path / "first")
    assert read_yaml(tmp_path / "again/config.yaml") == read_yaml(tmp_path / "first/config.yaml")
    is_joint = read_yaml(tmp_path / "first/config.yaml")["training"]["joint"]
    message = refusal("--config", "config.yaml", "orders=quintic", real=True)
    assert ("joint is true, but orders" if is_joint else "orders would have no effect") in message


@pytest.mark.slow
def test_a_run_is_quiet_and_complete_among_awkward_names(start, command, tmp_path):
    records = write_hits(tmp_path / "~Prüfstand 2, (a=b) [1]")
    folder = tmp_path / "out $HOME, [x]::ü"
    given = ("data.modes=2", "orders=linear", "conjugate_map=linear", "data.test=4")
    # As the fourth task of a Slurm job, for which Lightning would otherwise log nothing.
    in_slurm = {"SLURM_NTASKS": "4", "SLURM_PROCID": "3", "SLURM_JOB_NAME": "fit"}
    words = (f"data.path={records.name}", f"output_dir={folder.name}", *given)
    out, err = finish(start(*words, real=True, **in_slurm))
    assert err == ""
    assert out.startswith("Fitting mode 1 (1 of 2)\nFitting mode 2 (2 of 2)\n")
    assert folder.name in out
    assert {path.name for path in tmp_path.iterdir()} == {records.name, folder.name, "site"}
    assert any(b"train_loss" in path.read_bytes() for path in folder.glob("tensorboard/events.*"))

    shutil.copy(folder / "report.html", folder / "mine.html")
    assert command("system=chain", f"output_dir={folder.name}", "overwrite=true").code == 0
    left = {path.name for path in folder.rglob("*") if path.is_file()} - {".lock", "mine.html"}
    assert left == {"backbone.csv", "config.yaml", "metrics.json", "mode_1.ckpt"}
    assert (folder / "mine.html").exists()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or available_cores() < 2, reason="nothing is forked")
def test_the_search_and_the_figures_get_a_process_whatever_the_threads_of_blas(
    start, command, tmp_path, no_figures
):
    write_hits(tmp_path / "hits")
    # A hammer's gains load pandas between the two.
    (tmp_path / "counted.py").write_text(
        "import os, sys, foliations.cli.main\n"
        "os.register_at_fork(after_in_parent=lambda: print('fork', file=sys.stderr))\n"
        "os.register_at_fork(after_in_parent=lambda: __import__('pandas'))\n"
        "sys.exit(foliations.cli.main.main())\n"
    )
    words = "data.path=hits", "training.threads=2"
    threads = {f"{name}_NUM_THREADS": "2" for name in ("OMP", "OPENBLAS", "NUMEXPR")}
    process = start(*words, "output_dir=forked", real=True, module="counted", **threads)
    assert finish(process)[1] == "fork\nfork\n"
    assert command(*words, "output_dir=alone", real=True).code == 0
    assert_same(tmp_path / "forked", tmp_path / "alone")
