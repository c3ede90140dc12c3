"""``hh4b coverage``: whole analyses of pseudo-experiments, made from the user's own three-tag data."""
