"""Inputs that can be read, but cannot be what was meant. ``hh4b check`` and a run give the same warnings."""
