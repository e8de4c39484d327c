import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from cli import stand_in

from foliations.cli.main import main
from foliations.settings import from_plain

TESTS = Path(__file__).parents[1]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command line in this process and an empty folder; on the stand-in, unless `real`."""
    monkeypatch.chdir(tmp_path)

    def run(*words, real=False):
        with monkeypatch.context() as patch:
            if not real:
                patch.setattr("foliations.cli.run.fit", stand_in.fit)
            code = main(words)
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run


@pytest.fixture
def composed(command):
    """The settings that some words stand for."""

    def settings(*words):
        result = command(*words, "--cfg", "job")
        assert (result.code, result.err) == (0, "")
        return from_plain(yaml.safe_load(result.out))

    return settings


@pytest.fixture
def refusal(command):
    """The one line with which some words are refused."""

    def message(*words, real=False):
        result = command(*words, real=real)
        assert (result.code, result.out) == (2, "")
        assert result.err.startswith("error: ")
        assert result.err.count("\n") == 1
        return result.err

    return message


@pytest.fixture
def start(tmp_path):
    """Starts the command line as a process; its workers get the stand-in too, unless `real`."""
    site = tmp_path / "site"
    site.mkdir()
    (site / "sitecustomize.py").write_text(
        "import foliations.cli.run, cli.stand_in\nfoliations.cli.run.fit = cli.stand_in.fit\n"
    )
    processes = []

    def popen(*words, real=False, prefix=(), module="foliations", **variables):
        paths = {"PYTHONPATH": str(TESTS) if real else f"{site}{os.pathsep}{TESTS}"}
        process = subprocess.Popen(
            [*prefix, sys.executable, "-m", module, *words],
            cwd=tmp_path,
            env=os.environ | paths | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        processes.append(process)
        return process

    yield popen
    for process in processes:
        with process:
            process.terminate()


@pytest.fixture
def wait_for():
    """Waits until a condition holds, as long as a process lives."""

    def wait(condition, process, seconds=180):
        deadline = time.monotonic() + seconds
        while not condition():
            assert process.poll() is None, process.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.02)

    return wait
