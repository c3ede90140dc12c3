"""A statistical model, written for other fitting tools.

Start at ``writing.py``, which writes every fit of a run. ``workspace.py`` is pyhf's format, and ``datacard.py`` with
``shapes.py`` is combine's, whose table is made of the ``columns.py``. Both formats take their processes' names from
``process_names.py``, and the ranges of their strengths from ``ranges.py``.
"""
