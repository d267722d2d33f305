"""Requests to stop and to reload, and a sleep that they cut short."""

import os
import select
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress


class Requests:
    """Any thread, and any signal handler, may make one. The poll loop acts on it between cycles."""

    def __init__(self) -> None:
        self.stopping = False
        self.reloading = False
        self._woken, self._wake = os.pipe()  # a handler cannot take the lock of a threading.Event safely
        os.set_blocking(self._wake, False)
        self._poll = select.poll()
        self._poll.register(self._woken, select.POLLIN)

    def stop(self, *_: object) -> None:
        self.stopping = True
        self._interrupt()

    def reload(self, *_: object) -> None:
        self.reloading = True
        self._interrupt()

    def sleep(self, seconds: float) -> None:
        if self._poll.poll(max(0.0, seconds) * 1000):
            os.read(self._woken, 4096)

    @contextmanager
    def from_signals(self) -> Iterator[None]:
        """SIGTERM and SIGINT stop, SIGHUP reloads. For the main thread only."""
        handlers = {signal.SIGTERM: self.stop, signal.SIGINT: self.stop, signal.SIGHUP: self.reload}
        before = {number: signal.signal(number, handler) for number, handler in handlers.items()}
        wakeup = signal.set_wakeup_fd(self._wake, warn_on_full_buffer=False)  # a signal may land on another thread
        try:
            yield
        finally:
            signal.set_wakeup_fd(wakeup)
            for number, handler in before.items():
                signal.signal(number, handler)

    def close(self) -> None:
        wake, self._wake = self._wake, -1
        os.close(wake)
        os.close(self._woken)

    def _interrupt(self) -> None:
        with suppress(OSError):  # the pipe is full, so the sleeper wakes anyway; or it is closed
            os.write(self._wake, b"\0")
