"""The background models: each method's weights for the selected events, and the classifiers' scores."""
