"""The actor that dispatches a fleet together with its like, with no coordinator."""
