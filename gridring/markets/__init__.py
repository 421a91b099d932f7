"""Code that all markets share (products, services, awards, revenue), and one folder a market."""
