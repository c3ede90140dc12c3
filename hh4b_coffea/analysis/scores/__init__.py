"""The FvT and SvB scores of every event."""
