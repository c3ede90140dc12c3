"""The options of a test's own dask cluster, which listens on this machine alone."""

LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
