"""Runs of a whole site: simulations, demos, sweeps, chaos and site tests."""
