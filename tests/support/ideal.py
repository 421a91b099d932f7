"""The ideal plant, on which a test of control can expect exact figures."""

from gridring.site.topology.load import load

IDEAL = "plant.realism=ideal"


def load_ideal(topology, overrides=(), inputs=()):
    """The topology on the ideal plant, unless it or an override names a plant."""
    config = load(topology, overrides, inputs)
    return config if config.states_realism else load(topology, [IDEAL, *overrides], inputs)


def ideal_unless_stated(text):
    """A line for the top of a topology file whose other lines are `text`."""
    return "" if "realism" in text else 'plant.realism = "ideal"\n'
