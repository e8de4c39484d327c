import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from foliations.support.workers import gram, in_parallel, row_blocks, using_threads


def test_the_pool_works_in_order_while_blas_keeps_to_one_thread():
    together = threading.Barrier(3, timeout=30)

    def meet(item):
        # The first item runs in the caller, and its work shows that threads are worth it.
        if item:
            together.wait()
        sum(range(10**6))
        return list(in_parallel(lambda _: (item, threading.get_ident()), range(2)))

    with using_threads(3):
        assert {pool["num_threads"] for pool in threadpool_info()} == {1}
        results = list(in_parallel(meet, range(10)))
    assert [first[0] for first, _ in results] == list(range(10))
    assert all(first == second for first, second in results)  # a nested call stays in its thread
    assert len({first[1] for first, _ in results[1:]}) == 3


@pytest.mark.parametrize("width", [5, 1100])
def test_a_gram_matrix_is_the_same_on_any_number_of_threads(width):
    matrix, results = np.random.default_rng(0).standard_normal((50, width)), []
    for threads in 1, 3:
        with using_threads(threads):
            results.append(gram(lambda rows: matrix[rows], row_blocks(50, 16), width))
    np.testing.assert_array_equal(*results)
    np.testing.assert_allclose(results[0], matrix.T @ matrix, atol=1e-12)


@pytest.mark.parametrize("rows", [0, 3, 7, 9])
def test_blocks_cover_every_row_once(rows):
    assert [row for block in row_blocks(7, rows) for row in range(7)[block]] == list(range(7))
