"""Which row a server is on."""

import time
from collections.abc import Callable, Hashable


class Playhead:
    """Moves on every `interval` seconds, and starts again after the last row.

    With no interval it is in lockstep, and moves on once for each poll, however slow or fast the polls come. A poll
    may be several requests: the next one has begun when a request is repeated.

    >>> playhead = Playhead(rows=2)
    >>> [playhead.row(request) for request in "ababab"]
    [0, 0, 1, 1, 0, 0]
    """

    def __init__(self, rows: int, interval: float | None = None, clock: Callable[[], float] = time.monotonic) -> None:
        self._rows = rows
        self._interval = interval
        self._clock = clock
        self._began = clock()
        self._polls = 0
        self._asked: set[Hashable] = set()

    def row(self, request: Hashable = None) -> int:
        if self._interval is not None:
            return int((self._clock() - self._began) / self._interval) % self._rows
        if request in self._asked:
            self._polls += 1
            self._asked.clear()
        self._asked.add(request)
        return self._polls % self._rows
