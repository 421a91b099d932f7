"""For each kind of unit, its part of the simulated plant. `actors.kinds` lists them."""
