"""The Modbus transport, and the driver for devices whose registers are listed in a profile."""
