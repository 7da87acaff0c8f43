import numpy as np
import pytest
from distributed import Client, get_task_stream
from threadpoolctl import threadpool_limits

from lvdist.archive import read_cell
from tests.flows.books import DAYS, archive_of, fitted, make_book, statuses

DAY = DAYS[0]


@pytest.mark.parametrize("place", ["own_cluster", "cluster"], ids=["one worker", "two workers"])
def test_many_ensembles_at_once_give_the_surfaces_of_a_plain_call(tmp_path, command, request, place):
    address = request.getfixturevalue(place).address
    book = make_book(tmp_path, "ABCDE", [DAY], method='"enkf"', seed="7")
    with Client(address, set_as_default=False) as client, get_task_stream(client) as stream:
        assert command("backfill", book, "--scheduler", address).status == 0
        workers = set(client.nthreads())
    assert {task["worker"] for task in stream.data if task["key"].startswith("members")} == workers
    assert len(statuses(book)) == 5
    for name in "AE":
        with threadpool_limits(1):
            expected = fitted(book, name, DAY, method="enkf", seed=7)
        stored = read_cell(archive_of(book), DAY, name)
        np.testing.assert_array_equal(stored.surface.knot_vol, expected.surface.knot_vol)
        np.testing.assert_array_equal(stored.local_vol_sd, expected.local_vol_sd.astype(np.float32))
