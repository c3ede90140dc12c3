"""Two-sample tests of each model against events that it should describe. They are reported, and change no result.

Start at ``comparison.closure_study``. Its main figure is the AUC of ``two_sample``, whose interval allows for
``training_noise``. The tests that set the uncertainties and the verdict are in ``validation/``.
"""
