"""Tests of the methods on four-tag data that may be seen. ``docs/uncertainties.md`` gives the reasoning.

Start at ``verdict``, which lists the tests and makes one verdict of them.

    placement, regions        the whole method again, in copies of the SR elsewhere in the mass plane
    shares, shares_by_method  whether each category and each variable closes there
    steps                     the data against a prediction, above and below some kinematic cuts
    near_sr, unblinded        those steps next to the SR, and inside it
"""
