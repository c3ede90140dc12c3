"""From the selected samples and the background's templates to a statistical model, and its results.

Start at ``search.py``, which runs every fit, and ``results.py``, which is what it returns. The fitting itself is in
``stats/``, and the cards are written by ``outputs/cards/``.

- ``builder.py`` makes a model. It takes its channels from ``bins/`` and its signals and simulated backgrounds from
  ``simulated/``, and ``assembly.py`` joins those with the multijet template. ``signal_models.py`` says which models a
  run needs.
- ``couplings/`` and ``mass_scan.py`` are the results that take several signals.
- ``doubts.py`` has the reasons to doubt a fit, and ``goodness.py`` what a fit says of the background model.
- ``open_bins.py`` is for ``blind: partial``, which looks at the bins with little signal.
"""
