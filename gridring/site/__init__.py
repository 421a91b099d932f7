"""Loads a site's topology file, and prepares its actors, authentication keys and state folders."""
