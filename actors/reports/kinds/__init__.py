"""For each kind of unit, what is said about it. `actors.kinds` lists them."""
