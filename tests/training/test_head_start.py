"""A run gives the same result, however much of it another process has done."""

import pickle

import pandas as pd
import pytest
from hits import write_hits

from foliations.pipeline import run
from foliations.pipeline.head_start import work_ahead
from foliations.settings import from_keywords

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """The settings, the result without a head start, and all that one would send."""
    settings = from_keywords(path=str(write_hits(tmp_path_factory.mktemp("a") / "hits")), test=[4])
    return settings, run(settings), [pickle.dumps(each) for each in work_ahead(settings)]


def assert_same(result, expected):
    assert result.notes == expected.notes
    for mode in expected.metrics["modes"]:
        tables = (each.model.backbone(mode["mode"]) for each in (result, expected))
        pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert (result.stability.by_rank == expected.stability.by_rank).all()


def test_a_whole_head_start_leaves_nothing_to_read_or_search(alone, monkeypatch):
    settings, expected, sent = alone
    assert len(expected.stability.by_rank) and len(sent) > 3
    monkeypatch.delattr("foliations.training.datamodule.read_recordings")
    monkeypatch.delattr("foliations.solver.joint.joint_fit.Search")
    monkeypatch.delattr("foliations.solver.joint.signals.stability")
    assert_same(run(settings, sent=map(pickle.loads, sent)), expected)


@pytest.mark.parametrize("count", [1, 2], ids=["after the records", "within the search"])
def test_a_run_goes_on_where_its_head_start_stops(alone, count):
    settings, expected, sent = alone
    assert_same(run(settings, sent=map(pickle.loads, sent[:count])), expected)
