"""Tells someone when an alarm comes and goes, and beats a heartbeat."""
