"""A node's supervisor, which keeps the actors' processes running and feeds the historian."""
