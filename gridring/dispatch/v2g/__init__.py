"""Vehicle-to-grid: droop response by EV parking areas, its split among cars, and forecasts."""
