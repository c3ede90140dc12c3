"""What a network sees of an event that is not four jets: some numbers, each as its normal score.

Start at ``view.py``. The numbers are the event's values, and the ``jet_quantities.py`` of any jets.
"""
