"""Access to a running site: its keys, its passwords and the directory of its addresses."""
