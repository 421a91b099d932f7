"""For each kind of unit, the settings of its actors. `actors.kinds` lists them."""
