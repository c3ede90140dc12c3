"""The paper's own FvT network, in torch. ``network.py`` is the module, and ``classifier.py`` trains it in folds."""
