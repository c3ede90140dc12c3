"""A user's own classifier: a scikit-learn estimator or a torch module."""
