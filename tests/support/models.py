def models(plant, kind):
    """Return the simulated model of each unit of one kind, by name."""
    return {name: plant.simulators[name].model for name in plant.config.topology.of_kind(kind)}
