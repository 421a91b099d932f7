"""Register profiles and the Modbus transport."""
