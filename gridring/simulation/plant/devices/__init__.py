"""Simulated meters, PCSs and BMSs, as their Modbus registers show them."""
