"""The Modbus transport, and the driver of devices whose profiles list their registers."""
