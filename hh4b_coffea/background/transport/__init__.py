"""The distance between events, exact searches by it, and the optimal coupling. ``docs/coupling.md`` explains them.

Start at ``coupling.py``, which solves a ``problem.py`` in batches. Its solver is ``column_generation.py``, which works
on a few pairs at a time with ``sparse_transport.py``. ``dense.py`` is a cross-check by POT.

The solver knows a distance only as a ``metric.py``. The paper's is ``energy_movers.py``, searched by ``emd_search.py``
for four jets. That of plain values is ``rank_distance.py``. It, and any other number of jets, use ``plain_search.py``.
"""
