"""Finding input files, recognising their layout, and reading jets from them. No physics is done here.

Start at ``open_inputs`` in ``inputs.py``. It does the first three of these steps, and the selection does the last:

1. List each sample's files: ``files.py``, with ``paths.py`` and ``filesets.py``.
2. Open each one: ``opening.py``, through ``access.py`` or ``parquet.py``. Its branches are then a ``Catalogue``
   (``branches.py``), to which a plug-in may add columns (``plugin_columns.py``, ``nanoevents.py``).
3. Work out its ``Layout`` (``layouts.py``), which says which branch holds what: ``recognition.py``, from the known
   ``formats.py``. ``taggers.py``, ``triggers.py`` and ``variations.py`` each add a part.
4. Read it by that layout, one ``Chunk`` of entries at a time: ``reader.py``.

The message of an error about one file leaves the file's name out, as in 'has no branch "Jet_pt"'. The caller that knows
the sample and the path puts them in front.
"""
