"""Runs of a whole site, and what is written about them."""
