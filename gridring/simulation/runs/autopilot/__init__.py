"""Runs of a site with an autopilot: simulated markets, back-tests, and studies of forecasts."""
