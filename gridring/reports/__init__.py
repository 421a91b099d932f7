"""Summaries, money, charts and pages, from a trace or from the history."""
