"""The DNP3 link."""
