"""Where work runs, and how its results are stored. No physics is done here.

- To run: ``tasks.py`` says what a pool is. ``executors.py`` opens the pools of a command, which are threads,
  local ``processes.py``, or a dask ``cluster.py``.
- To store: ``stages.py`` keeps each costly result under one of the ``keys.py``, as the plain arrays of ``records.py``,
  within the output ``folder.py``.

A long computation gets both as one ``Resources``.
"""
