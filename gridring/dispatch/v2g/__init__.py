"""Vehicle-to-grid: an area's droop, its split among cars, and the capacity to expect."""
