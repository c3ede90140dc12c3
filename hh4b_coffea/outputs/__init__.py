"""The output folder: writing it whole, and reading it back."""
