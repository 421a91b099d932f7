"""The terms that a node's units run under, on their way to the history."""

import math
from collections import deque
from collections.abc import Sequence

from actors.messages import TermsKind, TermsRecord

_AGAIN_S = 60.0
"""They are sent again this often, for a history that has begun afresh. It keeps only changes."""
_BATCH_CHARACTERS = 300_000
_MOST_WAITING = 1000


class TermsLog:
    def __init__(self) -> None:
        self.waiting: deque[TermsRecord] = deque(maxlen=_MOST_WAITING)
        self._standing: dict[tuple[str, TermsKind], str] = {}
        self._sent_at_s = math.inf

    def note(self, owner: str, kind: TermsKind, utc_s: float, text: str) -> None:
        if kind == "plan":  # Its pieces stand side by side, and are sent only once.
            self.waiting.append(TermsRecord(owner, kind, math.floor(utc_s), text))
        elif self._standing.get((owner, kind)) != text:
            self._standing[owner, kind] = text
            self.waiting.append(TermsRecord(owner, kind, math.floor(utc_s), text))

    def repeat(self, now_s: float, utc_s: float) -> None:
        """Call it now and then."""
        self._sent_at_s = min(self._sent_at_s, now_s)
        if now_s - self._sent_at_s >= _AGAIN_S and not self.waiting:
            self._sent_at_s = now_s
            self.waiting += (
                TermsRecord(owner, kind, math.floor(utc_s), text)
                for (owner, kind), text in self._standing.items()
            )

    def first(self) -> Sequence[TermsRecord]:
        """As many as one batch holds, and at least one."""
        records, size = list[TermsRecord](), 0
        for record in self.waiting:
            if (size := size + len(record.text)) > _BATCH_CHARACTERS and records:
                break
            records.append(record)
        return records
