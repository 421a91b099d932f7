"""An autopilot's feeds: what to ask of each, how to read a reply, and when to believe it."""
