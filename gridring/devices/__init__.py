"""Communication with field devices: device profiles, and the Modbus, SunSpec and OCPP drivers."""
