"""The virtual host: every actor in one process, on a clock that jumps from event to event."""
