"""``hh4b compare``: two runs side by side.

``quantities.py`` lists what is compared of one run, with its training noise. ``differences.py`` sets two runs against
each other, and ``page.py`` writes the result.
"""
