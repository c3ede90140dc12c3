"""The likelihood of a fit model, with its exact derivatives.

``binned.py`` has the function itself. ``parameters.py`` says what it is a function of, ``interpolation.py`` how a
nuisance parameter scales a bin, and ``expansion.py`` how its derivatives give a step.
"""
