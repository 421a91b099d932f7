"""What speaks to us: one set of named points, and the protocols that encode them."""
