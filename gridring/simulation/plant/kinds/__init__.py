"""For each kind of unit, its part of the simulated plant. `gridring.core.kinds` lists them."""
