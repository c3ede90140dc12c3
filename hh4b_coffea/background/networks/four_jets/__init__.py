"""What a network sees of an event with four candidate jets.

Start at ``view.py``, which puts the inputs in order. They come from ``dijets.py``, ``whole_event.py`` and, in a mass
scan, ``hypothesis.py``. Each is shifted and scaled by fixed numbers, to lie near zero mean and unit width. A stored
classifier needs the inputs that it was trained on, so any change to them is a change of the output format.
"""
