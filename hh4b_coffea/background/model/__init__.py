"""A model to keep: what the methods have learnt, for any further three-tag events.

Start at ``model.py``. A method is a smooth ``factors.py`` of the event, times what it has added to that for the nearest
of the ``known_events.py``. A run's model first takes out its ``subtraction.py``. ``building.py`` makes a model,
``storing.py`` is its file, and ``outside.py`` finds the events that it cannot speak for.
"""
