"""Readers of input files: frequency, loads, prices, signals, awards, plans and EV sessions."""
