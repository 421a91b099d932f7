"""The topology file's schema for each kind of unit, such as a battery or a generator."""
