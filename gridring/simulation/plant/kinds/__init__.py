"""A simulator for each kind of unit. `gridring.core.kinds` lists the kinds."""
