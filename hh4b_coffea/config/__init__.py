"""What a user can set, how it is read and checked, and what follows from it.

Start at ``load_config`` in ``loading.py``. It returns the ``Config`` of ``schema.py``, which joins two parts:

- ``sample_settings.py`` has the keys of the selection. Its sections are in ``samples.py``, ``years.py``, ``inputs.py``,
  ``selection.py``, ``table.py``, ``cuts.py``, ``systematics.py``, ``histograms.py`` and ``plugins.py``.
- ``background.py`` has the keys of the background models.

``fit.py`` and ``plots.py`` have the remaining sections. Each section is a frozen pydantic model. Its validators raise
``ValueError``, which reaches the user as a ``UserError`` that names the key.

``roles.py`` says what each sample is for, and ``names.py`` what it may be called. ``text.py`` reads a user's text
files, and ``paths.py`` the paths in them. ``resolving.py`` has what follows from the keys worked out only once.
``plugin_methods.py`` hands a user's method to the library. ``wording.py`` says 2b or loose for 3b, where that is true.
"""
