"""The types of summary.json and coverage.json: all that the figures, the report and HEPData know of a run.

Start with ``run.Summary``, which joins four parts: ``inputs``, ``models``, ``validation`` and ``fit``. An attribute has
the name of its key in the file, and those are released, so never rename one. ``outputs/`` fills these types from a
study, and ``earlier_releases`` lists what an older file lacks.

To add a key: give its type a field, fill it in ``outputs/``, and say in ``earlier_releases`` what stands in for it.
"""
