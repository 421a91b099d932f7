"""The actor that runs a battery's on-site test, in place of the node's usual actors."""
