"""The statistical model of a search, for pyhf and for combine, and its limits."""
