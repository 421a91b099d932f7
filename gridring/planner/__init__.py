"""The day-ahead optimiser. It alone counts in MW."""
