"""The library's methods on a run's multijet events: which events play which part, and the weights that result."""
