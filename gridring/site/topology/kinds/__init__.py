"""The topology table of each kind of unit. `gridring.core.kinds` lists the kinds."""
