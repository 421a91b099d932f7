"""The simulated plant, runs of a whole site on it, and chaos testing."""
