"""The actor factory of each kind of unit. `gridring.core.kinds` lists the kinds."""
