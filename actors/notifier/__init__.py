"""The actor that sends a notification when an alarm is raised or cleared, and a heartbeat."""
