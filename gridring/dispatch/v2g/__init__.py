"""Vehicle-to-grid: a parking area's droop, its split among cars, and capacity forecasts."""
