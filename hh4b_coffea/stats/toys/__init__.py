"""Pseudo-experiments, or toys, for bins with too few events for the asymptotic formulae.

``cls.py`` draws them, and finds limits and p-values. ``ensembles.py`` fits many at once.
"""
