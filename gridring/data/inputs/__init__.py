"""Each kind of input file: frequency, loads, prices, signals, awards, plans and sessions."""
