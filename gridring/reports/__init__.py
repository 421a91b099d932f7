"""Builds summaries, revenue statements, charts and HTML reports from a trace or the history."""
