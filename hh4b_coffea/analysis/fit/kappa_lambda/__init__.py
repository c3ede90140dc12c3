"""The scan of the Higgs self-coupling κλ.

``bases.py`` morphs the signal samples to any κλ. ``scan.py`` sets a limit and fits the data at each value, and
``left_out.py`` tests the morphing on each sample in turn.
"""
