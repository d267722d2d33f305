"""The alarm board: which alarms stand, which are shelved, and the changes that are still to be stored."""

from collections.abc import Collection, Iterable

from msgspec.structs import asdict, replace

from edge_agent.events import Change, Transition


class Board:
    """Takes reports that an alarm's cause is there or gone, and turns them into changes, each one once.

    A shelved alarm is not raised. If its cause is still there when the shelving ends, it is raised then. One that
    was raised before it was shelved is still cleared, so that every `raised` has its `cleared`.
    """

    def __init__(self, active: Iterable[Change] = ()) -> None:
        self.active = {each.alarm: _as_change(each) for each in active}  # as they were raised
        self._shelved: Collection[str] = ()
        self._held: dict[str, Change] = {}  # raised but for their shelving
        self._changes: list[Change] = []

    def stands(self, alarm: str) -> bool:
        """Whether the alarm's cause was last reported as there, be the alarm shelved or not."""
        return alarm in self.active or alarm in self._held

    def standing(self) -> list[str]:
        return [*self.active, *self._held]

    def report(self, change: Change) -> None:
        """Take a `raised` or a `cleared`."""
        alarm = change.alarm
        if change.event is Transition.CLEARED:
            self._held.pop(alarm, None)
            if self.active.pop(alarm, None):
                self._changes.append(change)
        elif alarm not in self.active:
            if alarm in self._shelved:
                self._held[alarm] = change
            else:
                self.active[alarm] = change
                self._changes.append(change)

    def clear(self, alarm: str, message: str, values: dict[str, float] | None = None) -> None:
        """Clear an alarm, if it stands, with no evidence but `values`."""
        if raised := self.active.get(alarm) or self._held.get(alarm):
            self.report(
                Change(
                    alarm=alarm,
                    monitor=raised.monitor,
                    kind=raised.kind,
                    event=Transition.CLEARED,
                    severity=raised.severity,
                    message=message,
                    model=raised.model,
                    values=values or {},
                )
            )

    def shelve(self, alarms: Collection[str]) -> None:
        """From now on these alarms are shelved, and no others."""
        self._shelved = alarms
        for alarm in [each for each in self._held if each not in alarms]:
            held = self._held.pop(alarm)
            self.report(replace(held, message=f"Began while shelved. {held.message}"))

    def take(self) -> list[Change]:
        """The changes since the last call, in order."""
        changes, self._changes = self._changes, []
        return changes


def _as_change(change: Change) -> Change:
    """A stored event without its identity, so that it can never be stored as that event again."""
    return Change(**{key: value for key, value in asdict(change).items() if key in Change.__struct_fields__})
