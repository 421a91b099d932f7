"""For each kind of unit, what is said about it. `gridring.core.kinds` lists them."""
