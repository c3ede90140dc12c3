"""The event network, which is the default classifier. It is compiled, and works on 16 events at a time.

Start at ``classifier.py``, which trains and uses several networks for each fold. One network is ``network.py``, and
``training.py`` trains it on a ``training_set.py``. ``layout.py`` puts events in the order that the compiled
``passes.py`` read. ``retraining.py`` is for bootstrap replicas, and ``hypotheses.py`` for mass scans.
"""
