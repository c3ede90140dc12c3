"""FvT, OT-FvT and OT-kNN: from the events of an ``Extrapolation`` to weights, replicas and transfer factors.

Start at ``training.py``. It finds the costly parts (``odds.py``, ``couplings.py`` and ``neighbours.py``), from which
``catalogue.py`` makes each method's weights by the ``formulas.py``. Three modules then build on those results:

- ``replicas.py``: the weights' statistical error;
- ``transfer.py``: the weight that a further event of the target would get;
- ``response.py``: how the weights change if further events join the control region, as a signal's do.
"""
