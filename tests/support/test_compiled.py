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
