"""Parameters that `make test` leaves to `make test-long`."""

import pytest


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)
