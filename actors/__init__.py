"""The actors, one folder each. The package `gridring` hosts them."""
