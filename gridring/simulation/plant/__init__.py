"""The simulated plant: the grid, units, loads, feeder, and the devices that measure them."""
