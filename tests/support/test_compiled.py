import importlib
import sys

from numba.core import caching

from foliations.support.compiled import compiled


def test_a_kernel_runs_where_no_cache_can_be_written(monkeypatch):
    def refuse(locator):
        raise PermissionError("read-only file system")

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)

    @compiled()
    def double(value):
        return 2 * value

    assert double(2) == 4
    assert double.signatures
    assert double.stats.cache_path is None


KERNELS = """
from foliations.support.compiled import compiled
{imports}

@compiled()
def {name}(value):
    return {body}
"""


def test_the_cache_goes_stale_with_what_a_kernel_uses_and_with_nothing_else(tmp_path, monkeypatch):
    package = tmp_path / "kernels_on_trial"
    package.mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # its stamps count whole seconds

    def write(name, imports, body):
        (package / f"{name}.py").write_text(KERNELS.format(name=name, imports=imports, body=body))

    def in_a_new_import():
        try:
            outer = importlib.import_module("kernels_on_trial.outer").outer
            return outer(1), bool(outer.stats.cache_hits)
        finally:
            for name in [name for name in sys.modules if name.startswith("kernels_on_trial")]:
                del sys.modules[name]

    write("inner", "GAIN = 2", "GAIN * value")
    write("middle", "from . import inner", "inner.inner(value)")
    write("other", "OFFSET = 10", "value")
    write("outer", "from .middle import middle\nfrom .other import *", "middle(value) + OFFSET")
    assert in_a_new_import() == (12, False)
    write("other", "OFFSET = 10", "-value")
    assert in_a_new_import() == (12, True)
    write("inner", "GAIN = 2", "GAIN + value")
    assert in_a_new_import() == (13, False)
    write("inner", "GAIN = 3", "GAIN + value")
    assert in_a_new_import() == (14, False)
    write("other", "OFFSET = 20", "-value")
    assert in_a_new_import() == (24, False)
