"""Builds summaries, revenue statements, charts and HTML reports from simulated or recorded data."""
