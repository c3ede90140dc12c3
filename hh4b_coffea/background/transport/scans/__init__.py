"""The compiled loops of ``../plain_search.py``: for plain ``values.py``, and for events with ``any_jets.py``.

Both rule pairs out in single precision, 16 at a time, and measure the rest exactly. ``lists.py`` keeps the best.
"""
