"""The simulated world: a grid, units, loads, a feeder, and the devices that show them."""
