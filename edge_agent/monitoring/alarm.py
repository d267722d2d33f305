"""When a verdict has persisted long enough to be an alarm."""

from edge_agent.monitoring.verdict import Reason, State, Verdict

RAISE_AFTER = 5
CLEAR_AFTER = 10
HYSTERESIS = 0.1


class Latch:
    """An on-delay and an off-delay, counted in samples.

    >>> latch = Latch(raise_after=2, clear_after=1)
    >>> [latch.update(present) for present in (True, False, True, True, False)]
    [False, False, False, True, True]
    """

    __slots__ = ("_clear_after", "_count", "_raise_after", "active")

    def __init__(self, raise_after: int, clear_after: int, active: bool = False) -> None:
        self._raise_after = raise_after
        self._clear_after = clear_after
        self._count = 0
        self.active = active

    def update(self, present: bool) -> bool:
        """Count one sample in which the condition is present or not. True if `active` changed."""
        if present == self.active:
            self._count = 0
            return False
        self._count += 1
        if self._count < (self._clear_after if self.active else self._raise_after):
            return False
        self.active, self._count = present, 0
        return True

    def restart(self) -> None:
        """Forget the samples counted so far, and stay raised or clear."""
        self._count = 0


class MonitorAlarms:
    """The `fault` and the `unknown` alarm of one monitor.

    Only evidence clears an alarm: a fault stays raised while the monitor has no data or cannot tell.
    """

    def __init__(
        self,
        raise_after: int = RAISE_AFTER,
        clear_after: int = CLEAR_AFTER,
        hysteresis: float = HYSTERESIS,
        active: tuple[State, ...] = (),
    ) -> None:
        self._fault = Latch(raise_after, clear_after, State.FAULT in active)
        self._unknown = Latch(raise_after, clear_after, State.UNKNOWN in active)
        self._hysteresis = hysteresis
        self.active = active  # in the order raised

    def update(self, verdict: Verdict) -> tuple[State, ...]:
        """Count one verdict. Returns the alarms that changed; `active` tells which way."""
        state, fault, unknown = verdict.state, self._fault, self._unknown
        if state is State.NO_DATA:
            # A flaky sensor must not keep a fault from being raised, so only a stop restarts the counts.
            if verdict.reason is Reason.MACHINE_OFF:
                fault.restart()
                unknown.restart()
            return ()
        changed: tuple[State, ...] = ()
        if state is State.UNKNOWN:
            fault.restart()
        elif fault.update(state is State.FAULT or (fault.active and (verdict.score or 0) > 1 - self._hysteresis)):
            changed = (State.FAULT,)
        if unknown.update(state is State.UNKNOWN or (unknown.active and self._near_the_edge(verdict))):
            changed += (State.UNKNOWN,)
        for kind in changed:
            others = tuple(each for each in self.active if each is not kind)
            self.active = others if kind in self.active else (*others, kind)
        return changed

    def _near_the_edge(self, verdict: Verdict) -> bool:
        return verdict.reliability is not None and verdict.reliability < 1 + self._hysteresis
