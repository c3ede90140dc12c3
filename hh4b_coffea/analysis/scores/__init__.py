"""The scores of every event: FvT, four-tag versus three-tag, and SvB, signal versus background.

Start at ``scores``, which holds a run's classifiers. ``svb`` trains them, with ``net_events``, ``mixtures``
and ``shared_svb``, and ``scoring`` applies them. ``copies`` and ``blind_losses`` prepare them for being stored.
"""
