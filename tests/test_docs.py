"""Every example in the manual is run, page by page, in a folder that holds four small records.

A `bash` or `python` block is run, and one fenced with `title="NAME"` is saved as that file. Bash
runs the shell blocks, but hands the commands in `COMMANDS` to this process: a fit then needs no
imports, and what cannot run in a test is checked in the nearest way that can.
"""

import io
import os
import re
import subprocess
import sys
import textwrap
import tomllib
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hits import write_hits

from foliations.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
SHELLS = ("bash", "sh", "shell")
FENCE = re.compile(r"^ *```(\w*)(?: +title=\"([^\s\"]+)\")? *\n(.*?)^ *```", re.M | re.S)
RELAY = """#!/usr/bin/env bash
printf '%s\\0' "$#" "$PWD" {name} "$@" >&"$REQUESTS"
read -r <&"$REPLIES" || exit 1
cat "$PRINTED"
"""


def check(*words, cwd=ROOT):
    result = subprocess.run(words, cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def foliations(words):
    """A run that needs a cluster or the public recordings is composed instead."""
    lacks_data = any(word.startswith("data.path=/no-public-data") for word in words)
    if lacks_data or any(re.fullmatch(r"hydra/launcher=\w*slurm", word) for word in words):
        words = [*words, "--cfg", "all"]
    try:
        code = main(words)
    except SystemExit as stop:  # a subcommand's --help
        code = stop.code
    assert code == 0, words


def python(words):
    if words[0] == "train.py":
        foliations(words[1:])
    elif words[0] in COMMANDS:
        COMMANDS[words[0]](words[1:])
    elif words[0] == "-m" and words[1] in COMMANDS:
        COMMANDS[words[1]](words[2:])
    elif words[:2] == ["-m", "venv"]:
        with TemporaryDirectory() as elsewhere:
            check(sys.executable, *words, "--without-pip", cwd=elsewhere)
        Path(words[-1], "bin").mkdir(parents=True, exist_ok=True)
        Path(words[-1], "bin/activate").touch()  # later lines must still come here
    else:
        print(check(sys.executable, *words, cwd="."), end="")


def pip(words):
    """pip resolves the project against what is installed, and changes nothing."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for extras in re.findall(r"\[(.*?)\]", " ".join(words)):
        assert set(extras.split(",")) <= set(project["optional-dependencies"])
    check(sys.executable, "-m", "pip", *words, "--dry-run", "--no-index", "--no-build-isolation")


def tensorboard(words):
    from tensorboard.program import TensorBoard

    board = TensorBoard()
    board.configure(["tensorboard", *words])
    assert any(Path(board.flags.logdir).rglob("events.out.tfevents.*"))


def collect_tests(words):
    """Without arguments it is the command that runs the quick tests, so one file will do."""
    words = words or ["tests/test_packaging.py"]
    check(sys.executable, "-m", "pytest", "--collect-only", "-m", "not slow", *words)


def long_script(name):
    """Its help must know every flag that the example gives."""

    def compare(words):
        text = check(ROOT / name, "--help")
        names = (word.partition("=")[0] for word in words)
        assert [word for word in names if word.startswith("-") and word not in text] == []

    return compare


COMMANDS = {
    "foliations": foliations,
    "scripts/run": foliations,
    "python": python,
    "python3": python,
    "pip": pip,
    "tensorboard": tensorboard,
    "scripts/test": collect_tests,
    "scripts/benchmark": long_script("scripts/benchmark"),
    "scripts/paper": long_script("scripts/paper"),
    "scripts/study": long_script("scripts/study"),
    ".ci/run": lambda _: check("bash", "-n", ".ci/run"),
}


def read_word(stream):
    return os.fsdecode(b"".join(iter(lambda: stream.read(1).strip(b"\0"), b"")))


def run_shell(code, tools):
    (requests, their_requests), (their_replies, replies) = os.pipe(), os.pipe()
    printed = tools / "printed"
    environment = os.environ | {
        "PATH": f"{tools}{os.pathsep}{os.environ['PATH']}",
        "FOLIATIONS_DATA": os.environ.get("FOLIATIONS_DATA") or "/no-public-data",
        "REQUESTS": str(their_requests),
        "REPLIES": str(their_replies),
        "PRINTED": str(printed),
    }
    theirs = their_requests, their_replies
    words = ["bash", "-eo", "pipefail", "-c", code]
    shell = subprocess.Popen(words, env=environment, pass_fds=theirs, stdin=subprocess.DEVNULL)
    for descriptor in theirs:
        os.close(descriptor)
    with shell, open(requests, "rb") as incoming, open(replies, "wb", buffering=0) as outgoing:
        while count := read_word(incoming):
            folder, name, *words = (read_word(incoming) for _ in range(int(count) + 2))
            with chdir(folder), redirect_stdout(io.StringIO()) as output:
                COMMANDS[name](words)
            printed.write_text(output.getvalue())
            outgoing.write(b"\n")
    assert shell.returncode == 0, code


def blocks(page):
    found = FENCE.findall(page.read_text(encoding="utf-8"))
    return [(language, title, textwrap.dedent(code)) for language, title, code in found]


@pytest.mark.slow
@each_page
def test_the_examples_run(page, tmp_path, monkeypatch):
    work, tools = tmp_path / "work", tmp_path / "tools"
    write_hits(work / "hits")
    for name in COMMANDS:
        for relay in [work / name] if "/" in name else [tools / name, work / ".venv/bin" / name]:
            relay.parent.mkdir(parents=True, exist_ok=True)
            relay.write_text(RELAY.format(name=name))
            relay.chmod(0o755)
    monkeypatch.chdir(work)
    monkeypatch.setenv("GIT_ALLOW_PROTOCOL", "file")  # no example may reach the network
    monkeypatch.syspath_prepend(work)
    namespace = {"__name__": "__main__"}
    for language, title, code in blocks(page):
        if title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language in SHELLS:
            run_shell(code, tools)


@each_page
def test_no_example_escapes_by_its_fence_and_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    assert 2 * len(blocks(page)) == len(re.findall(r"^ *```", text, re.M))
    for language, title, _ in blocks(page):
        assert title or language in (*SHELLS, "python", "text", "yaml", "json", "math", "mermaid")
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", FENCE.sub("", text)):
        assert (page.parent / target).exists(), target
