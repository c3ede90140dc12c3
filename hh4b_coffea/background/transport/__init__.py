"""The distance between events, exact searches by it, and the optimal coupling."""
