"""Simulated parking areas, with their cars and chargers."""
