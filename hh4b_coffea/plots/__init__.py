"""The figures. They are drawn from what an output folder holds, so any of them can be drawn again later.

Start with ``catalogue``, which lists a run's figures as ``style.Plot`` records: each a function that draws, and the
plain numbers that it takes, so that any worker can draw any of them. ``style.render`` turns one into its files.

``distributions``, ``fits``, ``resonances``, ``mass_plane`` and ``coverage`` say which figures a subject has.
``spectra``, ``limits`` and ``charts`` draw the kinds that recur. matplotlib and mplhep load slowly, and are imported
only by a function that draws.
"""
