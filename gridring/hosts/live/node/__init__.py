"""A node's supervisor, with the processes and the spool that it looks after."""
