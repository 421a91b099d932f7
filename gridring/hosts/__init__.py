"""The two hosts that run actors and do their I/O: one live, and one in virtual time."""
