"""Faults against the safety rules."""
