"""Simulated meters, PCSs and BMSs, and their Modbus registers."""
