"""A user's own code: finding it, taking it to the workers, and calling it. No physics.

Start at ``Plugin`` in ``plugin.py``. ``finding.py`` makes one from what a config names. It carries the bytes of its
files (``sources.py``), so that any process can import them (``importing.py``). ``returns.py`` checks what it returns.
"""
