"""Figures, drawn from plain numbers so that any worker can draw any of them."""
