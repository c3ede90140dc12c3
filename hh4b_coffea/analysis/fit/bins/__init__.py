"""The channels and bins of a fit.

``layout.py`` has ``FitBins``, which put each event in its bin. ``choosing.py`` makes them for a signal and its
backgrounds. It takes each channel's edges from ``edges.py``, whose rules work on the sums of ``spectrum.py``.
"""
