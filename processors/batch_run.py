"""A run on a batch system's workers: python processors/batch_run.py CONFIG OUT --host ADDRESS

The jobs start this very Python, so its environment must be on a file system that they share. See docs/cluster.md.
"""

import argparse
import os
import shlex

from dask_jobqueue import HTCondorCluster, SLURMCluster

import hh4b_coffea

HOURS = 4  # A job's wall time.
# What each system needs besides. Add your site's queue or account.
SYSTEMS = {
    "slurm": (SLURMCluster, {"walltime": f"{HOURS}:00:00"}),
    "htcondor": (HTCondorCluster, {"disk": "4GB", "job_extra_directives": {"+MaxRuntime": 3600 * HOURS}}),
}


def job_prologue():
    """The lines that set up a job. A worker sees nothing of this process, nor of its dask.config."""
    variables = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    # A grid proxy, for root:// files, must lie where the workers can read it: not in /tmp.
    variables |= {name: os.environ[name] for name in ("X509_USER_PROXY", "NUMBA_CACHE_DIR") if name in os.environ}
    return [f"export {name}={shlex.quote(value)}" for name, value in variables.items()]


def batch_cluster(system, host):
    """A cluster of no jobs yet, whose scheduler listens at this address alone."""
    kind, options = SYSTEMS[system]
    return kind(
        cores=1,
        memory="4GB",
        nanny=False,  # dask's nanny has freed memory handed back at once, which can double a worker's time.
        job_script_prologue=job_prologue(),
        # A worker hands its work over before the batch system kills it. No web page is served to other machines.
        worker_extra_args=["--lifetime", f"{60 * HOURS - 10}m", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        scheduler_options={"host": host, "dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **options,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config")
    parser.add_argument("out")
    parser.add_argument("--host", required=True, help="this machine's address on the network of the batch nodes")
    parser.add_argument("--system", choices=SYSTEMS, default="slurm")
    parser.add_argument("--jobs", type=int, default=20)
    options = parser.parse_args()
    with batch_cluster(options.system, options.host) as cluster:
        cluster.adapt(minimum_jobs=options.jobs, maximum_jobs=options.jobs)  # This replaces a job that has ended.
        result = hh4b_coffea.run(options.config, options.out, scheduler=cluster.scheduler_address)
    print(f"Report: {result.path / 'report.html'}")


if __name__ == "__main__":
    main()
