"""Code that all markets share (products, services, awards, revenue), and a folder per market."""
