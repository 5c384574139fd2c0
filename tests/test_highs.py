"""The one way to HiGHS."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from batchpace.highs import LinearProgram


def test_it_still_solves_after_a_solve_on_several_threads():
    def solved(**options):
        program = LinearProgram()
        x, y = program.binary(), program.variable(0, 5)
        program.row([(x, 2), (y, 1)], low=2.5)
        return program.minimise([(x, 1), (y, 1)], options).tolist(), program.proven

    # HiGHS keeps its threads for each calling thread, so other tests are left alone.
    with ThreadPoolExecutor(1) as thread:
        results = thread.submit(lambda: [solved(threads=2), solved()]).result()
    assert results == [(pytest.approx([1, 0.5]), True)] * 2
