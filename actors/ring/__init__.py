"""The peer actors that dispatch a fleet together, with no coordinator."""
