"""Fidelity and cost against the number of sites: running, storing and plotting."""
