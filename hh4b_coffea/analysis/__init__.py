"""The HH → 4b analysis: from selected samples to a model of the background, its uncertainties, and a fit.

Start at ``modelling.model_background``. It calls the folders in this order:

    subtraction/    takes simulated backgrounds such as tt̄ out of the data, which leaves the multijet events
    multijet/       runs the library's methods on those, which gives each three-tag event a weight
    validation/     runs the methods again where the four-tag data may be seen
    scores/         trains SvB, and gives every event its scores
    uncertainties/  makes histograms with uncertainties from the weights and the validation
    absorption/     finds how much of a signal the model has taken in

The pipeline then calls ``closure/``, ``fit/`` and ``unblinding``, and gathers all the results in a ``study.Study``.

SR is the signal region of the plane of the two dijet masses, and CR the control region around it.
"""
