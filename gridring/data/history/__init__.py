"""A site's recorded history in SQLite: the schema, writing, reading, export and scoring."""
