"""Where work runs, and how its results are stored. No physics is done here."""
