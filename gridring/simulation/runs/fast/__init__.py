"""Fast runs: the batteries' own laws, plant models and scorers in one loop, with no actors."""
