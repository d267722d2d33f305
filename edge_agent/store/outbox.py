"""Which events have yet to reach the upstream."""

from msgspec import Struct

from edge_agent.store.rows import unsealed
from edge_agent.store.sqlite import Database, scalar, transaction


class Queued(Struct, frozen=True):
    payload: bytes  # the event's JSON
    position: int | None = None  # None while it is held in memory


class Outbox:
    """An event is queued, or rejected (kept, but passed over), or else delivered."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def depth(self) -> int:
        return int(scalar(self._db, "SELECT count(*) FROM outbox"))

    def depth_through(self, position: int) -> int:
        return int(scalar(self._db, "SELECT count(*) FROM outbox WHERE position <= ?", position))

    def rejected(self) -> int:
        return int(scalar(self._db, "SELECT count(*) FROM rejected"))

    def oldest(self, count: int, after: int = 0) -> list[Queued]:
        rows = self._db.execute(
            "SELECT position, payload, seal FROM outbox LEFT JOIN events USING (position) "
            "WHERE position > ? ORDER BY position LIMIT ?",
            [after, count],
        )
        return [Queued(unsealed(*row), row[0]) for row in rows.fetchall()]

    def delivery(self, position: int) -> str:
        """`queued`, `rejected: WHY` or `delivered`."""
        if scalar(self._db, "SELECT 1 FROM outbox WHERE position = ?", position):
            return "queued"
        reason = scalar(self._db, "SELECT reason FROM rejected WHERE position = ?", position)
        return "delivered" if reason is None else f"rejected: {reason}"

    def deliver_through(self, position: int, rejected_too: bool = False) -> None:
        # Not durable: at worst a power cut has these events sent again, under the same ids.
        with transaction(self._db, durable=False):
            self._db.execute("DELETE FROM outbox WHERE position <= ?", [position])
            if rejected_too:
                self._db.execute("DELETE FROM rejected WHERE position <= ?", [position])

    def reject(self, position: int, reason: str) -> None:
        """Within a transaction."""
        if self._db.execute("DELETE FROM outbox WHERE position = ?", [position]).rowcount:
            self._db.execute("INSERT OR REPLACE INTO rejected VALUES (?, ?)", [position, reason])

    def requeue_rejected(self) -> None:
        """Within a transaction."""
        self._db.execute("INSERT OR IGNORE INTO outbox SELECT position FROM rejected")
        self._db.execute("DELETE FROM rejected")
