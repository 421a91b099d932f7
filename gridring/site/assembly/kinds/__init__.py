"""For each kind of unit, the settings of its actors. `gridring.core.kinds` lists them."""
