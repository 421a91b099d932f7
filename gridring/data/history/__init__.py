"""The history on disk: its schema, its writing, its reading and its scores."""
