import math
import os

from cacc.support.errors import UserError
from cacc.support.workers import side_by_side


def test_results_come_with_their_jobs_and_a_fault_costs_only_its_own():
    found = dict(side_by_side(math.sqrt, iter([4, -1, 9, 16]), 2))
    assert "ValueError" in str(found.pop(-1)) and found == {4: 2, 9: 3, 16: 4}


def test_a_worker_that_dies_is_replaced():
    found = list(side_by_side(os._exit, iter([1, 2]), 1))
    assert [job for job, _ in found] == [1, 2]
    assert all(isinstance(result, UserError) for _, result in found)
