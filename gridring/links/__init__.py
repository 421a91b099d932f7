"""Links to markets and grid operators: one set of named points, and the protocols for them."""
