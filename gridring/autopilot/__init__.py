"""The autopilot's decisions: forecasts, plans and bids, made from what is known at the time."""
