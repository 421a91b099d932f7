"""The SunSpec driver, which finds a device's models, reads them and writes setpoints to them."""
