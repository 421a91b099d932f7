"""Chaos testing: inject random faults into a simulated site, and check its safety rules."""
