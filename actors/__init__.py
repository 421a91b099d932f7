"""Gridring: the code that runs the plant is the code that is simulated."""

VERSION = "0.2.0"
