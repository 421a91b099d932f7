"""The two runtimes that run actors and do their I/O: one live, and one in simulated time."""
