"""The actor through which the market's energy management system reaches a unit."""
