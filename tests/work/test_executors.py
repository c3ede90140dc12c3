import asyncio
import functools
import http.server
import io
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster, Worker

from hh4b_coffea import UserError
from hh4b_coffea.work import executors
from hh4b_coffea.work.executors import open_compute
from hh4b_coffea.work.progress import Reporter
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import AHEAD, Threads, as_finished
from tests.support.clusters import LOCAL
from tests.support.ntuples import friends

LOOPBACK = ["--no-dashboard", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]


def assert_same(result, full):
    for name, values in friends(result, "three_tag").items():
        np.testing.assert_array_equal(values, friends(full, "three_tag")[name], err_msg=name)
    assert result.summary["limits"] == full.summary["limits"]
    assert result.summary["closure"] == full.summary["closure"]


def test_local_processes_give_the_same_weights(full, full_config, run):
    assert_same(run(**full_config, executor="futures", workers=2, chunk_size=613), full)


def test_a_cluster_that_loses_a_worker_gives_the_same_weights(full, full_config, run):
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        victim, seen, finished = next(iter(client.run(os.getpid).values())), set(), threading.Event()

        def kill_during_the_coupling():
            killed = False
            while not finished.is_set():
                seen.update(cluster.scheduler.task_prefixes)
                if not killed and any(name in ("scan", "solve_batch") for name in seen):
                    os.kill(victim, signal.SIGKILL)
                    killed = True
                time.sleep(0.02)

        watcher = threading.Thread(target=kill_during_the_coupling)
        watcher.start()
        try:
            result = run(**full_config, executor="dask", scheduler=cluster.scheduler_address, chunk_size=1001)
        finally:
            finished.set()
            watcher.join()
        assert victim not in client.run(os.getpid).values()
    assert_same(result, full)
    assert {"selection", "scan"} < seen


def test_local_processes_start_only_for_work_that_they_can_share():
    before = set(psutil.Process().children())
    with executors.open_compute("futures", 2, None) as compute:
        assert [*compute.python_pool.map(pow, 2, []), *compute.python_pool.map(pow, 2, [3])] == [8]
        assert set(psutil.Process().children()) <= before
        assert os.getpid() not in list(compute.python_pool.map(lambda *_: os.getpid(), None, range(3)))


def test_threads_do_not_run_far_ahead_of_their_consumer():
    started = []
    results = Threads(2).map(lambda _, item: started.append(item) or item, None, range(1000))
    assert [next(results), next(results)] == [0, 1]
    time.sleep(0.05)
    assert len(started) <= 2 + 2 * AHEAD
    assert list(results) == list(range(2, 1000))


@pytest.mark.slow
@pytest.mark.parametrize("executor", ["futures", "dask"])
def test_a_slow_task_need_hold_up_no_other(executor, tmp_path):
    def task(folder, number):
        """The first ends only once most others are stored."""
        deadline = time.monotonic() + 60
        while not number and len(list(folder.rglob("*.npz"))) < 15 and time.monotonic() < deadline:
            time.sleep(0.05)
        return number**2

    stages, items = Stages(tmp_path, Reporter(quiet=True)), {f"n{k}": k for k in range(20)}
    with executors.open_compute(executor, 2, None) as compute:
        found = stages.map("squares", task, None, items, compute.python_pool, lambda _: tmp_path, as_finished)
    assert list(found.items()) == [(name, k**2) for name, k in items.items()]
    assert stages.computed.index("squares/n0") >= 15


DYING = """
import os, sys
import dask
from hh4b_coffea import cli
from hh4b_coffea.cli import commands
from hh4b_coffea.work.executors import open_compute

def die(*_):
    os.kill(os.getpid(), 9)

def run(options):
    with open_compute(options.executor, 1 + (options.executor == "futures"), None) as compute:
        if options.config.name == "selection":
            compute.coffea_executor(2)([1], die, None)
        else:
            list(compute.python_pool.map(die, 0, "ab"))

commands.run = run
with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
    sys.exit(cli.main(sys.argv[1:]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(("executor", "stage"), [("futures", "selection"), ("dask", "selection"), ("dask", "tasks")])
def test_a_killed_worker_gives_one_line(executor, stage):
    command = [sys.executable, "-c", DYING, "run", stage, "--executor", executor]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 1
    assert len(done.stderr.splitlines()) == 1, done.stderr
    assert "a worker died" in done.stderr


@pytest.mark.slow
def test_our_own_cluster_listens_on_loopback_alone():
    with executors.open_compute("dask", 1, None) as compute:
        assert list(compute.python_pool.map(pow, 2, [3, 4])) == [8, 16]
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = [
            c.laddr.ip for process in processes for c in process.net_connections() if c.status == psutil.CONN_LISTEN
        ]
        assert set(listening) == {"127.0.0.1"}
        assert "dashboard" not in [
            type(app).__name__.lower()
            for app in compute.python_pool.client.cluster.scheduler.http_application.applications
        ]


def test_a_worker_without_the_package_is_named(run, pair, tmp_path):
    hide = "import sys; sys.modules['hh4b_coffea'] = None; from distributed.cli.dask_worker import main; main()"
    with LocalCluster(n_workers=0, **LOCAL) as cluster:
        options = [cluster.scheduler_address, "--no-nanny", *LOOPBACK]
        with subprocess.Popen(
            [sys.executable, "-c", hide, *options], cwd=tmp_path, stderr=subprocess.DEVNULL
        ) as worker:
            try:
                cluster.wait_for_workers(1, timeout=60)
                with pytest.raises(UserError, match=r"worker tcp://127\.0\.0\.1:\d+ cannot import hh4b_coffea"):
                    run(pair, executor="dask", scheduler=cluster.scheduler_address)
            finally:
                worker.kill()


def test_a_worker_that_joins_late_is_checked():
    code = "import hh4b_coffea.work.code_digests as d; d.package_digest = str; import distributed.cli.dask_worker as w"
    with (
        LocalCluster(n_workers=0, **LOCAL) as cluster,
        executors.open_compute("dask", 1, cluster.scheduler_address) as on,
    ):
        command = [sys.executable, "-c", f"{code}; w.main()", cluster.scheduler_address, "--no-nanny", *LOOPBACK]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as worker:
            try:
                for work in (
                    lambda: list(on.python_pool.map(pow, 2, [3])),
                    lambda: on.coffea_executor(1)([1], str, None),
                ):
                    with pytest.raises(UserError, match=r"worker tcp://127\.0\.0\.1:\d+ has another version"):
                        work()
            finally:
                worker.kill()


@pytest.mark.slow
def test_a_scheduler_needs_none_of_our_code_and_says_what_else_it_lacks(tmp_path):
    code = "import sys; sys.modules.update(hh4b_coffea=None, coffea=None); import distributed.cli.dask_scheduler as s"
    file = tmp_path / "scheduler.json"
    command = [sys.executable, "-c", f"{code}; s.main()", "--port", "0", "--scheduler-file", file, *LOOPBACK]

    async def with_a_worker():
        async with Worker(scheduler_file=file, host="127.0.0.1", dashboard_address="127.0.0.1:0") as worker:
            await asyncio.to_thread(work, worker.scheduler.address)

    def work(address):
        with executors.open_compute("dask", 1, address) as compute:
            assert list(compute.python_pool.map(getattr, Threads(3), ["workers"])) == [3]
            with pytest.raises(UserError, match=r"scheduler cannot read our tasks.*install hh4b_coffea"):
                compute.coffea_executor(2)([1, 2], str, None)

    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as scheduler:
        try:
            asyncio.run(with_a_worker())
        finally:
            scheduler.kill()


class RangeHandler(http.server.SimpleHTTPRequestHandler):
    def send_head(self):
        if "Range" not in self.headers:
            return super().send_head()
        first, last = (int(end) for end in self.headers["Range"].removeprefix("bytes=").split("-"))
        with open(self.translate_path(self.path), "rb") as file:  # noqa: PTH123
            part = file.read()[first : last + 1]
        self.send_response(206)
        self.send_header("Content-Length", str(len(part)))
        self.end_headers()
        return io.BytesIO(part)

    def log_message(self, *_):
        pass


def test_files_by_url(full, files, pair, run):
    handler = functools.partial(RangeHandler, directory=files["three_tag"].parent)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/three_tag.root"
        result = run(pair | {"three_tag": url}, methods=[])
        server.shutdown()
    assert list(result.summary["weight_files"]["three_tag"]) == [url]
    np.testing.assert_array_equal(friends(result, "three_tag")["w_scaled"], friends(full, "three_tag")["w_scaled"])


@pytest.mark.parametrize("options", [("threads", 1, None), ("futures", 0, None), ("futures", 1, "tcp://127.0.0.1:1")])
def test_options_that_make_no_sense(options):
    with pytest.raises(UserError, match=r"executor|workers"):
        executors.check_options(*options)


def test_released_processes_end_and_start_again_when_needed():
    with open_compute("futures", 2, None) as compute:
        before = set(compute.python_pool.map(lambda *_: os.getpid(), None, range(4)))
        compute.release()
        assert not any(map(psutil.pid_exists, before))
        assert before.isdisjoint(compute.python_pool.map(lambda *_: os.getpid(), None, range(4)))


def test_a_few_chores_start_no_process():
    with open_compute("futures", 2, None) as compute:
        assert set(compute.short_task_pool.map(lambda *_: os.getpid(), None, range(5))) == {os.getpid()}
        assert os.getpid() not in set(compute.short_task_pool.map(lambda *_: os.getpid(), None, range(50)))
