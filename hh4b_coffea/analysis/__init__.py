"""The background models applied to selected samples, and the checks on them."""
