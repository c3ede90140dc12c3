"""Statistics on plain arrays: a binned likelihood, its fits, limits and toys."""
