"""What a cluster's pool sends and keeps. Its workers are threads of this process, so every socket can be counted."""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker
from distributed.active_memory_manager import ActiveMemoryManagerExtension
from distributed.comm.tcp import TCP
from scipy import sparse
from test_executors import LOCAL

from hh4b_coffea.background.transport.distance import align
from hh4b_coffea.background.transport.search import PartnerSearch
from hh4b_coffea.work import cluster, parcels
from hh4b_coffea.work.tasks import AHEAD, SERIAL

SIZE = 8_000_000


class Inner(NamedTuple):
    values: np.ndarray


@dataclass(frozen=True)
class Job:
    inner: Inner
    seed: int


def pick(job, item):
    return job.inner.values[item] + job.seed, get_worker().address


@pytest.fixture
def pool():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=False, protocol="tcp://", **LOCAL) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield cluster.Cluster(client)


@pytest.fixture
def sent(monkeypatch):
    sizes, write = [], TCP.write

    async def counted(*arguments, **options):
        sizes.append(await write(*arguments, **options))
        return sizes[-1]

    monkeypatch.setattr(TCP, "write", counted)
    return sizes


def held(pool):
    """The bytes that the scheduler knows of, once releases have reached it."""
    time.sleep(0.5)
    return sum(max(task.nbytes, 0) for task in list(pool.client.cluster.scheduler.tasks.values()))


def test_a_parcel_finds_arrays_anywhere_and_tells_them_apart():
    square = np.arange(40_000.0).reshape(200, 200)
    arrays = [square, square.T, square.ravel(), square.view(np.int64), square[::-1], square.copy(), square[:2]]
    parcel = parcels.pack({"jobs": [Job(Inner(array), 0) for array in arrays], "plan": sparse.csr_matrix(square)})
    assert len(parcel.arrays) == 5 + 2
    assert parcel.wrapping.nbytes < 10_000
    found = parcels.unpack(parcel.wrapping, *parcel.arrays.values())
    np.testing.assert_array_equal(found["plan"].toarray(), square)
    for job, array in zip(found["jobs"], arrays, strict=True):
        np.testing.assert_array_equal(job.inner.values, array, strict=True)


@pytest.mark.parametrize("fullest", [0, 1])
def test_an_array_reaches_each_worker_once(pool, sent, monkeypatch, fullest):
    address, drop = pool.client.cluster.workers[fullest].address, ActiveMemoryManagerExtension._find_dropper
    monkeypatch.setattr(
        ActiveMemoryManagerExtension,
        "_find_dropper",
        lambda self, task, _, pending: drop(self, task, {self.scheduler.workers[address]}, pending),
    )
    values = np.random.default_rng(0).random(SIZE // 8)
    for seed in range(3):
        results, workers = zip(*pool.map(pick, Job(Inner(values.copy()), seed), range(12)), strict=True)
        np.testing.assert_array_equal(results, values[:12] + seed)
        assert len(set(workers)) == 2
        pool.client.amm.run_once()  # It drops the copies that dask thinks are spare, from the fullest worker.
        time.sleep(0.1)
    assert list(pool.map(lambda _, item: item.values[0], None, [Inner(values)] * 6)) == [values[0]] * 6
    assert 3 * SIZE < sum(sent) < 3.5 * SIZE  # To the scheduler, and to two workers.


def test_a_changed_array_is_sent_again(pool):
    job = Job(Inner(np.zeros(SIZE // 8)), 0)
    for value in (1, 2):
        job.inner.values[-1] = value
        assert [result for result, _ in pool.map(pick, job, [-1] * 3)] == [value] * 3


@pytest.mark.parametrize("lost", [0, 1])
def test_an_array_outlives_a_worker(pool, lost):
    job, found = Job(Inner(np.arange(SIZE / 8)), 0), []
    for result, _ in pool.map(pick, job, range(30)):
        found.append(result)
        if result == 3:
            pool.client.sync(pool.client.cluster.workers[lost].close)
    assert found == [result for result, _ in pool.map(pick, job, range(30))] == list(range(30))


@pytest.mark.parametrize(("limit", "keep"), [("_KEPT", True), ("_KEPT_ORPHANED", False)])
def test_what_the_cluster_keeps_is_bounded(pool, monkeypatch, limit, keep):
    monkeypatch.setattr(cluster, limit, 2 * SIZE)
    kept = []
    for seed in range(8):
        job = Job(Inner(np.full(SIZE // 8, float(seed))), 0)
        kept += [job] * keep
        assert next(pool.map(pick, job, [0]))[0] == seed
    assert held(pool) < 2 * 3.5 * SIZE  # The first worker's copy counts twice.


def test_results_do_not_pile_up(pool):
    results = pool.map(lambda size, _: np.zeros(size, np.uint8), 100_000, range(200))
    next(results)
    assert held(pool) < (2 * AHEAD + 1) * 100_000
    results.close()
    assert held(pool) < 100_000


def test_a_second_scan_sends_the_potentials_and_not_the_events(pool, sent):
    rng = np.random.default_rng(0)
    x, y = (align(rng.uniform([40, -2, -3], [200, 2, 3], (size, 4, 3))) for size in (2100, 20_000))
    search, rows, threshold = PartnerSearch(x, y, 0.4), np.arange(len(x)), np.full(len(x), 200.0)
    for v in rng.random((2, len(y))):
        sent.clear()
        found = search.best(rows, 1, pool, v, threshold, hasty=False)
    assert sum(sent) < 3 * v.nbytes + 300_000 < y.nbytes / 2
    assert (found.column >= 0).any()
    np.testing.assert_array_equal(found, search.best(rows, 1, SERIAL, v, threshold, hasty=False))
