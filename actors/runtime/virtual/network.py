"""What the virtual network does to messages."""

from collections.abc import Callable, Iterable
from itertools import product
from random import Random


class Network:
    """Perfect until told otherwise. Its settings may be changed at any point of a run."""

    def __init__(self, seed: int) -> None:
        self.delay_s = 0.0
        self.jitter_s = 0.0
        """Up to this much more delay, drawn for each message, which reorders them."""
        self.loss = 0.0
        self.duplication = 0.0
        self.spared: Callable[[str, str], bool] | None = None
        """The links that none of those four touches."""
        self.sent = 0
        self._cut: set[tuple[str, str]] = set()
        self._random = Random(f"network {seed}")

    def partition(
        self, side: Iterable[str], other: Iterable[str], *, one_way: bool = False
    ) -> None:
        """Lose all that the actors of `side` send to those of `other`, and by default back too."""
        links = set(product(side, other))
        self._cut |= links if one_way else links | {(b, a) for a, b in links}

    def heal(self) -> None:
        self.delay_s = self.jitter_s = self.loss = self.duplication = 0.0
        self.spared = None
        self._cut.clear()

    def delays_s(self, sender: str, to: str) -> tuple[float, ...]:
        """When each copy of a message arrives. There is none if it is lost."""
        self.sent += 1
        if self._cut and (sender, to) in self._cut:
            return ()
        if self.spared and self.spared(sender, to):
            return (0.0,)
        if not (self.loss or self.jitter_s or self.duplication):
            return (self.delay_s,)
        draw = self._random.random
        if draw() < self.loss:
            return ()
        copies = 2 if draw() < self.duplication else 1
        return tuple(self.delay_s + self.jitter_s * draw() for _ in range(copies))
