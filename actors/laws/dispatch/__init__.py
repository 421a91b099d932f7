"""How a fleet of generators shares its load. A coordinator and a ring run the same rules."""
