"""The simulated samples as processes of the fit: the signals, tt̄ and any other background.

``templates.py`` puts a sample in the fit's bins, with the nuisance parameters of ``systematics.py``. The background
model absorbs a part of every signal, and ``net_signal.py`` is about what is left.
"""
