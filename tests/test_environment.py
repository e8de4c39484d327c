"""The set-up of .venv, with its installing commands recorded and not run."""

import importlib.util
import os
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture
def environment(tmp_path, monkeypatch):
    (tmp_path / "scripts").mkdir()
    for name in "scripts/environment.py", "pyproject.toml", "requirements.txt":
        shutil.copy(ROOT / name, tmp_path / name)
    spec = importlib.util.spec_from_file_location("setting_up", tmp_path / "scripts/environment.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.calls, module.failing = [], None

    def call(words, **keywords):
        module.calls.append((words[2], words, keywords))
        module.PYTHON.parent.mkdir(exist_ok=True)
        module.PYTHON.touch()
        return int(words[2] == module.failing)

    monkeypatch.setattr("subprocess.call", call)
    return module


def steps(environment):
    names = [name for name, *_ in environment.calls]
    environment.calls.clear()
    return [name for name in names if name in ("venv", "pip")]


def test_it_installs_once_and_again_for_an_extra_or_another_pin(environment):
    environment.set_up()
    assert steps(environment) == ["venv", "pip"]
    environment.set_up()
    assert steps(environment) == []
    environment.set_up("dev")
    assert environment.calls[0][1][-1] == ".[dev,formats,sweep]"
    assert steps(environment) == ["pip"]
    (environment.ROOT / "requirements.txt").write_text("numpy==2.3.0\n")
    environment.set_up()
    assert steps(environment) == ["pip"]


def test_a_failed_first_installation_names_its_log_and_starts_over(environment):
    environment.failing = "pip"
    with pytest.raises(SystemExit, match=r"error: .*setup\.log"):
        environment.set_up()
    environment.failing = None
    environment.set_up()
    assert steps(environment) == ["venv", "pip"] * 2


def test_one_command_at_a_time_holds_the_lock(environment, tmp_path):
    with (tmp_path / "lock").open("a") as first, (tmp_path / "lock").open("a") as second:
        assert [environment.try_to_take(each) for each in (first, second)] == [True, False]


@pytest.mark.skipif(os.name == "nt", reason="the other tests cover it there")
def test_on_windows_it_needs_no_fcntl_and_passes_on_the_exit_code(environment, monkeypatch):
    locked = []
    msvcrt = SimpleNamespace(LK_NBLCK=2, locking=lambda *arguments: locked.append(arguments))
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.delattr(os, "execv")
    environment.WINDOWS, environment.failing = True, "pytest"
    environment.set_up()
    assert locked and not any("pass_fds" in keywords for *_, keywords in environment.calls)
    with pytest.raises(SystemExit, match="1"):
        environment.hand_over("-m", "pytest")
