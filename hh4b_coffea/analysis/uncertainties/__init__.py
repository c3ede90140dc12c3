"""The uncertainties of a background model, from its bootstrap replicas and from the validation.

Read in this order, with ``docs/uncertainties.md``:

    trends      the four shapes into which a model's error is split
    nonclosure  the size of each, as measured in the validation regions and between the methods
    bias        from those noisy sizes, how large a bias to expect in the SR
    templates   a histogram with its nuisance parameters, for the fit
"""
