"""The compiled inner loops of the transport. They allocate nothing, so their callers hand them all their memory.

For the distance, read ``emd.py`` (one pair, exactly), ``bounds.py`` (many pairs, from below) and ``screen.py`` (a
search that uses both). ``../emd_search.py`` calls them. For the plan, ``scaling.py`` comes close to the optimum and
``simplex.py`` reaches it. ``../sparse_transport.py`` calls those. Each has a slow, plain twin in the tests.
"""
