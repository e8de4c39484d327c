import errno
import json
import os
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numba
import pytest
from cli import stand_in

from foliations.cli.exits import describe_mistake
from foliations.results.folder import prepared
from foliations.settings import from_plain
from foliations.settings.groups import read_yaml

RUN = ("system=shaw_pierre", "output_dir=out")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def resumed(folder):
    return json.loads((folder / "metrics.json").read_text())["resumed"]


def test_each_run_gets_a_folder_and_leaves_nothing_else(command, tmp_path):
    results = [command("system=shaw_pierre") for _ in range(3)]
    assert [(result.code, result.err) for result in results] == [(0, "")] * 3
    assert [path.name for path in tmp_path.iterdir()] == ["outputs"]
    assert len(list(tmp_path.glob("outputs/*/metrics.json"))) == 3
    assert not list(tmp_path.rglob("*.log")) + list(tmp_path.rglob(".hydra"))


def test_a_finished_run_is_replaced_only_on_request(command, refusal, tmp_path):
    folder = tmp_path / "out"
    command(*RUN)
    (folder / "figures").mkdir()
    own = [folder / "notes.txt", folder / "figures" / "rig.png"]
    stale = [
        folder / n for n in ("checkpoints/mode_2.ckpt", "checkpoints/joint.ckpt", "report.html")
    ]
    for path in own + stale:
        path.write_text("kept?")
    before = contents(folder)

    assert "overwrite=true" in refusal(*RUN)
    assert "the data are wrong" in refusal(*RUN, "overwrite=true", f"seed={stand_in.MISTAKE}")
    assert contents(folder) == before

    assert command(*RUN, "overwrite=true").code == 0
    assert not resumed(folder)
    assert [path.exists() for path in own + stale] == [True, True, False, False, False]
    assert not (folder / ".previous").exists()


@pytest.mark.parametrize("name", ["backbone.csv", "config.yaml", "mode_1.ckpt"])
def test_a_file_that_cannot_be_moved_leaves_the_run_whole(
    command, refusal, tmp_path, monkeypatch, name
):
    command(*RUN)
    before = contents(tmp_path / "out")

    held = list((tmp_path / "out").resolve().rglob(name))

    def held_open(action):
        """As on Windows, where a file that a spreadsheet has open can only be copied."""

        def attempt(path, *more, **keywords):
            if Path(path).resolve() in held:
                raise PermissionError(errno.EACCES, "The file is in use", str(path))
            return action(path, *more, **keywords)

        return attempt

    for action in "rename", "replace", "unlink":
        monkeypatch.setattr(os, action, held_open(getattr(os, action)))
    assert f"{name}: The file is in use" in refusal(*RUN, "overwrite=true")
    assert contents(tmp_path / "out") == before


def test_results_that_a_killed_run_had_set_aside_come_back(command, refusal, tmp_path):
    command(*RUN)
    folder = tmp_path / "out"
    before = contents(folder)
    with pytest.raises(KeyboardInterrupt), prepared(folder, overwrite=True):
        (folder / "model.pt").write_text("of the killed run")
        raise KeyboardInterrupt
    refusal(*RUN, "overwrite=true", f"seed={stand_in.MISTAKE}")
    assert contents(folder) == before


def test_someone_elses_config_is_not_replaced(refusal, tmp_path):
    (tmp_path / "config.yaml").write_text("mine")
    assert "already holds a config.yaml" in refusal("system=chain", "output_dir=.")
    assert (tmp_path / "config.yaml").read_text() == "mine"


def test_a_refused_run_leaves_no_folder(refusal, tmp_path):
    assert "Lower orders.encoder" in refusal(*RUN, f"seed={stand_in.NO_MEMORY}")
    assert not (tmp_path / "out").exists()


def test_a_folder_that_cannot_be_made(refusal, tmp_path):
    (tmp_path / "file").touch()
    for place in ("file", "file/inside", "x" * 300):
        assert "Choose another output_dir" in refusal("system=chain", f"output_dir={place}")


def test_nowhere_to_keep_compiled_code():
    namespace = {}
    exec("def kernel(): ...", namespace)  # with no file, it has no place for a cache either
    with pytest.raises(RuntimeError) as caught:
        numba.njit(cache=True)(namespace["kernel"])
    assert "NUMBA_CACHE_DIR" in describe_mistake(caught.value)


def test_a_fault_of_the_program_is_not_passed_off_as_the_users(command):
    with pytest.raises(ZeroDivisionError):
        command(*RUN, f"seed={stand_in.CRASH}")


@pytest.mark.parametrize(
    "flags", ["--config out/config.yaml", "--config out", "--config-path out --config-name config"]
)
def test_a_runs_config_repeats_it_in_a_new_folder(command, tmp_path, flags):
    command(*RUN, "backbone.channel=${x}, µm", "orders=cubic")
    assert command(*flags.split(), "encoder=local").code == 0
    first = from_plain(read_yaml(tmp_path / "out" / "config.yaml"))
    (path,) = tmp_path.glob("outputs/*/config.yaml")
    second = from_plain(read_yaml(path))
    assert second.encoder.kind == "local"
    assert replace(second, encoder=first.encoder) == first


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_live_run_holds_its_folder_and_an_interrupted_one_resumes(
    start, wait_for, command, refusal, tmp_path, name
):
    number = signal.Signals[name]
    words = (*RUN, f"seed={stand_in.WAIT_ONCE}")
    process = start(*words)
    wait_for((tmp_path / "out/checkpoints/mode_1.ckpt").exists, process)
    assert "another run is using out" in refusal(*words, "overwrite=true")
    process.send_signal(number)
    _, err = process.communicate()
    if number != signal.SIGKILL:
        assert process.returncode == 128 + number
        assert err.strip().startswith(f"Interrupted by {number.name}")
        assert "output_dir=out" in err
    assert command(*words).code == 0
    assert resumed(tmp_path / "out")


@pytest.mark.parametrize(("code", "is_closed"), [(0, True), (0, False), (2, True)])
def test_teardown_is_skipped_only_after_a_run_that_left_nothing_open(code, is_closed):
    program = f"""
import atexit
from foliations.cli.exits import NOTHING_IS_OPEN, run_and_exit

class Held:
    def __del__(self):
        print("torn down")

def command():
    atexit.register(print, "handler")
    if {is_closed}:
        NOTHING_IS_OPEN.set()
    return {code}

held = Held()
run_and_exit(command)
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    expected = ["handler"] if code == 0 and is_closed else ["handler", "torn down"]
    assert (ended.returncode, ended.stdout.splitlines()) == (code, expected)
