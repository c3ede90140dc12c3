"""The likelihood of a fit model, with its exact derivatives.

``binned.py`` has the function itself. ``parameters.py`` says what it is a function of, and ``interpolation.py`` how a
nuisance parameter scales a bin.
"""
