"""Links to markets and grid operators: one set of data points, and the protocols that carry it."""
