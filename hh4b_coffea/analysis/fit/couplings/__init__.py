"""The results that depend on the Higgs boson's couplings. ``config/couplings.py`` has the physics.

``bases.py`` morphs the samples of one production mode to any couplings, and ``model.py`` puts the modes in a fit.
``scan.py`` sets a limit and fits the data along one coupling, and ``planes.py`` fits them in two. ``left_out.py``
tests the morphing on each sample in turn, and ``doubts.py`` says where it is not to be trusted.
"""
