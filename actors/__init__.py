"""Gridring: the code that runs the plant is the code that is simulated."""

import sys

from actors.moves import Moves

VERSION = "0.2.0"

sys.meta_path.append(Moves())
