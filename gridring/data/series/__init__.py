"""Time series in and out."""
