"""A made-up protocol of text lines: `ADDRESS` reads a point, and `ADDRESS VALUE` writes one."""
