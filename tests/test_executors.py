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
from distributed import Client, LocalCluster
from ntuples import friends

from hh4b_coffea import UserError
from hh4b_coffea.work import executors

LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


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

        def kill_during_the_replicas():
            killed = False
            while not finished.is_set():
                seen.update(cluster.scheduler.task_prefixes)
                if not killed and any("replica_odds" in name for name in seen):
                    os.kill(victim, signal.SIGKILL)
                    killed = True
                time.sleep(0.02)

        watcher = threading.Thread(target=kill_during_the_replicas)
        watcher.start()
        try:
            result = run(**full_config, executor="dask", scheduler=cluster.scheduler_address, chunk_size=1001)
        finally:
            finished.set()
            watcher.join()
        assert victim not in client.run(os.getpid).values()
    assert_same(result, full)
    for task in ("automatic_retries", "scan", "train_fold", "replica_plan", "auc"):
        assert any(task in name for name in seen), seen


def test_our_own_cluster_listens_on_loopback_alone():
    with executors.open_compute("dask", 1, None) as compute:
        assert list(compute.tasks.map(pow, 2, [3, 4])) == [8, 16]
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = [
            c.laddr.ip for process in processes for c in process.net_connections() if c.status == psutil.CONN_LISTEN
        ]
        assert set(listening) == {"127.0.0.1"}
        assert "dashboard" not in [
            type(app).__name__.lower() for app in compute.tasks.client.cluster.scheduler.http_application.applications
        ]


def test_a_worker_without_the_package_is_named(run, pair, tmp_path):
    hide = "import sys; sys.modules['hh4b_coffea'] = None; from distributed.cli.dask_worker import main; main()"
    with LocalCluster(n_workers=0, **LOCAL) as cluster:
        options = [
            cluster.scheduler_address,
            "--no-nanny",
            "--no-dashboard",
            "--host",
            "127.0.0.1",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        with subprocess.Popen(
            [sys.executable, "-c", hide, *options], cwd=tmp_path, stderr=subprocess.DEVNULL
        ) as worker:
            try:
                cluster.wait_for_workers(1, timeout=60)
                with pytest.raises(UserError, match=r"worker tcp://127\.0\.0\.1:\d+ cannot import hh4b_coffea"):
                    run(pair, executor="dask", scheduler=cluster.scheduler_address)
            finally:
                worker.kill()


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
