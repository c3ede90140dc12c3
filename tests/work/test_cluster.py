"""What a cluster's pool sends and keeps. Its workers are threads of this process, so every socket can be counted."""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker
from distributed.comm.tcp import TCP

from hh4b_coffea.work import cluster
from hh4b_coffea.work.tasks import AHEAD
from tests.support.clusters import LOCAL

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


def test_what_tasks_share_reaches_each_worker_once(pool, sent):
    values = np.random.default_rng(0).random(SIZE // 8)
    results = [result for result, _ in pool.map(pick, Job(Inner(values), 3), range(40))]
    np.testing.assert_array_equal(results, values[:40] + 3)
    assert 2 * SIZE < sum(sent) < 3.5 * SIZE  # To the scheduler, and to two workers at most.


def test_a_changed_array_is_sent_again(pool):
    job = Job(Inner(np.zeros(SIZE // 8)), 0)
    for value in (1, 2):
        job.inner.values[-1] = value
        assert [result for result, _ in pool.map(pick, job, [-1] * 3)] == [value] * 3


@pytest.mark.slow
@pytest.mark.parametrize("lost", [0, 1])
def test_an_array_outlives_a_worker(pool, lost):
    job, found = Job(Inner(np.arange(SIZE / 8)), 0), []
    for result, _ in pool.map(pick, job, range(30)):
        found.append(result)
        if result == 3:
            pool.client.sync(pool.client.cluster.workers[lost].close)
    assert found == [result for result, _ in pool.map(pick, job, range(30))] == list(range(30))


def test_the_cluster_keeps_nothing_of_a_finished_step(pool):
    assert [result for result, _ in pool.map(pick, Job(Inner(np.ones(SIZE // 8)), 0), [0, 1])] == [1, 1]
    assert held(pool) == 0


def test_results_do_not_pile_up(pool):
    results = pool.map(lambda size, _: np.zeros(size, np.uint8), 100_000, range(200))
    next(results)
    assert held(pool) < (2 * AHEAD + 1) * 100_000
    results.close()
    assert held(pool) < 100_000
