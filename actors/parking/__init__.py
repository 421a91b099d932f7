"""The actor that runs a parking area's chargers."""
