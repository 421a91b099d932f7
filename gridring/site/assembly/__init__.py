"""Turns a checked topology into the blueprints of its actors."""
