"""What is done and said before the long work of a command.

``job.py`` gets ``run``, ``tune`` and ``coverage`` ready. ``check.py`` is ``hh4b check``, which tries a few events and
runs nothing. Both use the rough ``forecast.py`` of time and memory.
"""
