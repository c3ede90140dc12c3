"""The paper's own FvT network, in torch."""
