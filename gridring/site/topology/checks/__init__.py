"""The checks of a topology that go beyond the types of its values."""
