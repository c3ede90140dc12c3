"""How much of a simulated process a background model takes in, because the data hold that process.

Start at ``absorbed``, which has the formula. ``additions`` measures its second term. See ``docs/absorption.md`` too.
"""
