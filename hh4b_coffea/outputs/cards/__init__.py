"""A statistical model, written for other fitting tools.

Start at ``writing.py``, which writes every fit of a run. ``workspace.py`` is pyhf's format. ``by_process.py`` gives it
its usual form, whose limits ``agreement.py`` compares with ours. ``datacard.py`` with ``shapes.py`` is combine's
format, whose table is made of the ``columns.py``. Both take their processes' names from ``process_names.py``, and the
ranges of their strengths from ``ranges.py``.
"""
