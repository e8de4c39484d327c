import os
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401  Its BLAS must be loaded before it can be limited.
from threadpoolctl import threadpool_limits


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left out by scripts/test, run by .ci/run")
    config.addinivalue_line("markers", "exhaustive: slow, and too long even for .ci/run")
    threadpool_limits(1)  # the tests run on every core already


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("exhaustive"):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public recordings. Tests that ask for it are skipped without it."""
    folder = os.environ.get("FOLIATIONS_DATA")
    if not folder:
        pytest.skip("set FOLIATIONS_DATA to the folder of public recordings")
    if not Path(folder).is_dir():
        pytest.fail(f"FOLIATIONS_DATA={folder} is not a folder")
    return Path(folder).resolve()
