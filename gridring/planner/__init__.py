"""The day-ahead optimiser. Unlike the rest of Gridring, it works in MW and not kW."""
