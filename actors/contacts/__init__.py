"""The actor of an I/O module: ripple control, a stop contact and the breaker's position."""
