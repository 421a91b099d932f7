"""The actor that tests one battery on site, in the place of its whole node."""
