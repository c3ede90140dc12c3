"""The classifiers: their inputs, their architectures and their training in folds."""
