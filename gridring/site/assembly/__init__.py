"""Turns a checked topology into blueprints: each actor's class, settings and addresses."""
