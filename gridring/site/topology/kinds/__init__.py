"""For each kind of unit, its table in a topology. `gridring.core.kinds` lists them."""
