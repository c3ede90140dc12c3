"""A statistical model, written for pyhf and for combine."""
