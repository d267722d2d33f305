"""When each cycle is due, on the monotonic clock."""


class Schedule:
    """Cycles on a fixed grid, so that they never drift. One that is missed is skipped and counted, never made up.

    >>> schedule = Schedule(interval=1, start=0)
    >>> schedule.advance(now=0.2), schedule.due
    (0, 1)
    >>> schedule.advance(now=3.7), schedule.due
    (2, 4)
    """

    def __init__(self, interval: float, start: float) -> None:
        self.interval = interval
        self._start = start
        self._tick = 0

    @property
    def due(self) -> float:
        return self._start + self._tick * self.interval

    def advance(self, now: float) -> int:
        """Move on from the cycle that ended at `now`. Returns how many are skipped.

        A cycle may start up to half an interval late: losing a sample costs a monitor its lags, and jitter does not.
        """
        following = self._tick + 1
        self._tick = max(following, round((now - self._start) / self.interval))
        return self._tick - following
