"""The actor that commands a power conversion system."""
