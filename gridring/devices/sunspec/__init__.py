"""SunSpec: finding a device's models, reading them and commanding through them."""
