"""Notices an output that is not where it is asked to be, and is not on its way there."""


class Stall:
    def __init__(self, tolerance_kw: float) -> None:
        self._tolerance_kw = tolerance_kw
        self._direction = 0
        self._moved_at_s = self._moved_to_kw = 0.0

    def direction(
        self, asked_kw: float | None, power_kw: float, now_s: float, patience_s: float
    ) -> int:
        """1 if it fails to rise, -1 if it fails to fall, or else 0."""
        tolerance_kw = self._tolerance_kw
        error_kw = 0.0 if asked_kw is None else asked_kw - power_kw
        direction = (error_kw > tolerance_kw) - (error_kw < -tolerance_kw)
        progress_kw = direction * (power_kw - self._moved_to_kw)
        if not direction or direction != self._direction or progress_kw > tolerance_kw:
            self._direction, self._moved_at_s, self._moved_to_kw = direction, now_s, power_kw
        return direction if now_s - self._moved_at_s > patience_s else 0
