"""Taking simulated backgrounds such as tt̄ out of the data, which leaves the multijet events."""
