"""Simulation: models of a site's equipment, whole-site runs on those models, and chaos testing."""
