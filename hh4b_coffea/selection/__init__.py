"""From input files to each category's selected events, which every later stage takes as a ``Sample``.

Start with ``sample``, the result. A run makes it in two steps:

1. ``running.select_files`` has every chunk of every file selected, and drops the ``repeats`` in the data. It gives a
   ``SelectedFile`` (in ``selected_file``) for each file.
2. ``gathering.gather_samples`` merges those by category, and gives them their ``normalisation``.

``chunks`` is the selection itself. In order, a chunk meets the ``filters``, the ``tagging`` of its ``jets``, and for
each tag count (``categories``) the ``reconstruction``: ``higgs_candidates``, ``pairing``, ``vetoes`` and ``regions``.
The ``vbf`` jets are found among the rest.
A ``table`` has cuts in place of tags, and its masses are given.
``blinding`` says what of all this a blind run may keep.

The same selection serves a user's own coffea Runner (``processor``) and ``hh4b check`` (``trial``).
"""
