"""A user's own classifier: a scikit-learn estimator or a torch module.

``classifier.py`` trains one model for each fold, and calibrates them. ``models.py`` fits and runs one, of either kind.
"""
