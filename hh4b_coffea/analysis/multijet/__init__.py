"""The library's methods on a run's multijet events.

``splits`` says which events play which part, and ``weights`` runs the methods on such a split: start with those two.
``recipes`` says how each classifier is trained, ``overlap`` refuses variables that no weights could model, and
``tuning`` is ``hh4b tune``.
"""
