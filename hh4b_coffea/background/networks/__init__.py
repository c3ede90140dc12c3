"""Classifiers whose odds are the ratio of two weighted samples. ``learning.learn`` trains one from a ``Recipe``.

There are three kinds: our compiled ``event`` network, the ``paper``'s network in torch, and a ``user``'s own model.
Each learns from two ``Classes`` of events in ``folds``, and becomes a ``Classifier``. What it sees of an event is a
``View``. ``four_jets`` has that of an event with four jets.
"""
