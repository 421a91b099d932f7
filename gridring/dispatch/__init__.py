"""The rules by which a fleet is dispatched. A coordinator and a ring run the same rules."""
