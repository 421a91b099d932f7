"""Who may speak to a running site, and where it is: keys, passwords and its directory."""
