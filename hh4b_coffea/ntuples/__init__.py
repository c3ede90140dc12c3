"""Finding input files, recognising their layout, and reading jets from them. No physics is done here."""
