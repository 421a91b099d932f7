"""The rules by which a fleet of generators shares its load: priority, band and least fuel."""
