"""Reports and revenue statements that are made from a site's recorded history."""
