"""FvT, OT-FvT and OT-kNN: from the events of an ``Extrapolation`` to weights, replicas and transfer factors."""
