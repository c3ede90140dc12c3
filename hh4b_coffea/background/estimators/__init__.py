"""The background models, as formulas on weights."""
