"""A user's own code: finding it, taking it to the workers, and calling it. No physics."""
