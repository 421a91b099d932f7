"""The simulated world: a grid, batteries, and the devices through which actors see them."""
