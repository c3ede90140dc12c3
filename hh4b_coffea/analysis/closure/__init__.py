"""Two-sample tests of each model against events that it should describe."""
