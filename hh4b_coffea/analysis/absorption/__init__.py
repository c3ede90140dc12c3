"""How much of a simulated process a background model takes in, because the data hold that process."""
