"""Statistics on plain arrays: a binned likelihood with named parameters, its fits, limits and toys.

Start at ``model.py``, which says what is fitted, and then read ``inference.py``, which asks all that we ask of a model.

- The model is made of ``processes.py``, and its signal of the components in ``signals.py``. ``morphing.py`` finds the
  signal at any couplings from samples at a few.
- ``likelihood/`` turns a model into a function of its parameters. ``minimiser.py`` finds that function's lowest point,
  and ``intervals.py`` where it crosses a level.
- The results are ``best_fit.py``, ``limits.py`` and ``ranking.py``, by the asymptotic formulae, and ``toys/``,
  by pseudo-experiments.
- ``weighted.py`` and ``measured.py`` are small tools for weighted events, and have nothing to do with the fit.
"""
