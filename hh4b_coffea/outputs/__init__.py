"""The output folder: writing it whole, and reading it back.

Start with ``writing.write_study``, which names every file in the order in which it is written. ``summary`` fills the
types of ``hh4b_coffea.summary`` from a study, and each ``…_summary`` module gives one subject's numbers and warnings.
``stored.load`` reads a folder back as a ``Result``, which ``hepdata`` turns into a submission.
"""
