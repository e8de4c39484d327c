"""Arguments as cmd.exe passes them, advice in each shell's quoting, and the example's files."""

import shlex
import sys

import numpy as np
import pytest

from foliations.support.shell import for_shell, without_quotes


@pytest.mark.parametrize(
    "line",
    [
        "data.path='hits/*.csv' 'data.test=[4]' backbone.channel=x1",
        "data.path='my hits/*.csv' data.test='[3, 4]' 'backbone.channel=tip (mm)'",
        "'my hits' data.channels='[x1,x2]' overwrite='true' output_dir='a new run'",
        "data.path=hits 'foliations=[{modes: [1, 2]}, {modes: rest}]' orders='cubic'",
        "data.path=hits data.modes='[5, 13]' data.dt='0.005' data.rank_by='decay'",
    ],
)
def test_literal_single_quotes_mean_what_they_do_in_bash(command, composed, line):
    command("example", "my hits")
    assert composed(*line.split()) == composed(*shlex.split(line))


def test_literal_quotes_in_a_sweep(command):
    line = "-m system=shaw_pierre orders='cubic,quintic' 'seed=range(2)' --cfg job"
    assert command(*line.split()) == command(*shlex.split(line))


def test_apostrophes_and_files_named_with_quotes_are_left_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "'odd'").touch()
    words = ["data.path=Bob's", "output_dir=the twins'", "'odd'", "backbone.channel='tip", "seed=1"]
    assert without_quotes(words) == words


@pytest.mark.parametrize(
    ("platform", "word", "typed"),
    [
        ("linux", "output_dir=my run", "'output_dir=my run'"),
        ("win32", r"output_dir=C:\runs\1", r"output_dir=C:\runs\1"),
        ("win32", r"output_dir=C:\my run", r'"output_dir=C:\my run"'),
        ("win32", "data.test=[3,4]", '"data.test=[3,4]"'),
        ("win32", "output_dir=$run", "'output_dir=$run'"),
    ],
)
def test_advice_is_quoted_for_the_users_shell(monkeypatch, platform, word, typed):
    with monkeypatch.context() as patch:
        patch.delenv("MSYSTEM", raising=False)
        patch.setattr(sys, "platform", platform)
        quoted = for_shell(word)
    assert quoted == typed


def test_the_example_has_its_modes_and_its_advice_composes(command, composed):
    advice = command("example").out.splitlines()[-1]
    assert composed(*shlex.split(advice)).data.test == [4]
    time, x1, _ = np.loadtxt("hits/hit_4.csv", delimiter=",", skiprows=1).T
    spectrum, hertz = np.abs(np.fft.rfft(x1)), np.fft.rfftfreq(len(time), time[1])
    peaks = [hertz[np.argmax(spectrum * side)] for side in (hertz < 9, hertz > 9)]
    assert peaks == pytest.approx([5, 13], abs=0.2)


def test_the_example_can_be_repeated_but_keeps_out_of_other_recordings(command, refusal, tmp_path):
    assert [command("example", "hits").code for _ in range(2)] == [0, 0]
    (tmp_path / "hits/hit_2.csv").write_text("mine")
    assert "Name a new folder" in refusal("example", "hits")
    assert (tmp_path / "hits/hit_2.csv").read_text() == "mine"
    assert "Name a new folder" in refusal("example", "hits/hit_2.csv")
