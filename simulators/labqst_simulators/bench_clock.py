"""The time scale of a simulated bench."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from labqst.devices import Clock, SetupError, VirtualClock

_FASTEST_SERVING = 1000


class _Follower(Clock):
    """A clock that waits, and is cancelled, through another."""

    def __init__(self, clock: Clock) -> None:
        super().__init__()
        self._leader = clock

    def sleep(self, seconds: float) -> None:
        self._leader.sleep(seconds)

    def check(self) -> None:
        self._leader.check()

    def shielded(self) -> AbstractContextManager[None]:  # type: ignore[override]
        return self._leader.shielded()


class BenchClock(_Follower):
    """Emulators are switched on at 0, so a real clock is shifted to begin there."""

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self._origin = 0.0 if isinstance(clock, VirtualClock) else clock.now()
        self._running: Callable[[], float] | None = None

    def now(self) -> float:
        running = self._running
        return running() if running else self._leader.now() - self._origin

    @contextmanager
    def running(self, speed: float) -> Iterator[None]:
        """Let time pass by itself, as other programs need, at `speed` simulated seconds per real one."""
        if not 0 < speed <= _FASTEST_SERVING:
            raise SetupError(f"the speed is {speed:g}; serve at more than 0 and at most {_FASTEST_SERVING}")
        start, began = self.now(), time.monotonic()
        self._running = lambda: start + (time.monotonic() - began) * speed
        try:
            yield
        finally:
            self._origin, self._running = self._leader.now() - self.now(), None

    def driving(self, advance: Callable[[float], None]) -> Clock:
        """This clock, for an emulator without a port: looking at it brings the emulator up to date."""
        return _Driving(self, advance)


class _Driving(_Follower):
    def __init__(self, clock: Clock, advance: Callable[[float], None]) -> None:
        super().__init__(clock)
        self._advance = advance

    def now(self) -> float:
        now = self._leader.now()
        self._advance(now)
        return now

    def sleep(self, seconds: float) -> None:
        self.now()
        super().sleep(seconds)
        self.now()
