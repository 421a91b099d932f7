"""For each kind of unit, its table in a topology. `actors.kinds` lists them."""
