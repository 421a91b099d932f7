"""What every other part shares: messages, errors, the actor interface and the models of units."""
