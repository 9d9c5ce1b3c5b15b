"""The one thread that uses the instruments, and the queue that feeds it."""

import itertools
import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from labqst.bench.connections import log_note
from labqst.bench.rig import Rig
from labqst.devices import Cancelled
from labqst.errors import Conflict, LabqstError
from labqst.runs.acquisition import Acquisition
from labqst.runs.analyst import Analyst, failure_text
from labqst.runs.archive import Archive
from labqst.runs.source import Source
from labqst.runs.status import Status

log = logging.getLogger(__name__)
T = TypeVar("T")

_MOST_TASKS = 8
_ABORT_WAIT_S = 1.0
_CLOSE_WAIT_S = 1.5
_RESUMED = 10**6


class Scheduler:
    """Every change of status is made under one lock, which is never held while a device is used."""

    def __init__(self, archive: Archive, rig: Rig, source: Source) -> None:
        self._archive, self._store, self._rig, self._source = archive, archive.store, rig, source
        self._changed = threading.Condition()
        self._arrivals = itertools.count()
        self._waiting: dict[str, tuple[int, int]] = {}
        self._tasks: deque[tuple[Callable[[Rig], Any], Future[Any]]] = deque()
        # How the current run is to end, once someone has asked; `queued` is a pause that was taken back.
        self._wish: Status | None = None
        self._resting = self._closing = False
        self.current: str | None = None
        # A run that was paused on its way keeps the bench, so that the optics stay as it left them.
        self.paused: str | None = None
        # Why the queue is held, if it is.
        self.hold: str | None = None
        self.analyst = Analyst(archive, self._changed, self._fail)
        self._thread = threading.Thread(target=self._work, name="labqst-bench", daemon=True)
        self._thread.start()

    @property
    def queue(self) -> list[str]:
        waiting = self._waiting.copy()
        return sorted(waiting, key=waiting.__getitem__)

    def enqueue(self, run_id: str, priority: int) -> None:
        with self._changed:
            # Someone may have paused or aborted it since it was stored.
            if self._store.summary(run_id).status == "queued":
                self._waiting[run_id] = (-priority, next(self._arrivals))
                self._changed.notify_all()

    def pause(self, run_id: str) -> None:
        with self._changed:
            if run_id == self.current:
                if self._wish in (None, "queued"):
                    self._wish = "paused"
                if self._resting:
                    self._rig.clock.cancel()
            # One that is `running` without the bench has all its points, and is being analysed.
            elif self._store.summary(run_id).status not in ("paused", "running"):
                self._store.set_status(run_id, "paused")
                self._waiting.pop(run_id, None)

    def resume(self, run_id: str) -> None:
        """It goes first, and releases the queue: someone has now looked at the bench."""
        with self._changed:
            if run_id == self.current:
                if self._wish == "paused":
                    self._wish = "queued"
                return
            if (status := self._store.summary(run_id).status) == "running":
                return
            if status != "queued":
                self._store.set_status(run_id, "queued")
            self._waiting[run_id] = (-_RESUMED, next(self._arrivals))
            self._let_go(run_id)
            self.release()

    def abort(self, run_id: str) -> None:
        with self._changed:
            if run_id == self.current:
                self._end_current("aborted")
                self._changed.wait_for(lambda: self.current != run_id, _ABORT_WAIT_S)
            elif self._store.summary(run_id).status != "aborted":
                self._store.set_status(run_id, "aborted")
                self._waiting.pop(run_id, None)
                self._let_go(run_id)

    def stop(self) -> None:
        """End whatever is using the bench, and let nothing that was waiting start unasked."""
        # Before the lock, which a slow disk might be holding.
        self._rig.clock.cancel()
        with self._changed:
            self._end_current("aborted")
            if self._waiting:
                self.hold = "the bench was stopped"
            self._drop_tasks()
            self.use_bench_later(lambda rig: rig.stop(disconnect=False))
            if self.paused:
                self.abort(self.paused)

    def release(self) -> None:
        with self._changed:
            self.hold = None
            self._changed.notify_all()

    def use_bench(self, task: Callable[[Rig], T], *, moves: bool) -> T:
        """Do something short between runs, in the bench's thread."""
        with self._changed:
            owner = self.current or self._next() or (self.paused if moves else None)
            if owner:
                raise Conflict(f"run {owner} owns the bench; wait for it to end, or abort it")
            if self._closing or len(self._tasks) >= _MOST_TASKS:
                raise Conflict("the bench is busy; try again in a moment")
            future = self.use_bench_later(task)
        return future.result()

    def use_bench_later(self, task: Callable[[Rig], T]) -> Future[T]:
        future: Future[T] = Future()
        with self._changed:
            self._tasks.append((task, future))
            self._changed.notify_all()
        return future

    def close(self) -> None:
        """Stop the mounts. Unfinished runs become `interrupted`, even if a device hangs."""
        with self._changed:
            self._closing = True
            self._end_current("aborted" if self._wish == "aborted" else "interrupted")
            self._drop_tasks()
            self._changed.notify_all()
        self._thread.join(_CLOSE_WAIT_S)
        with self._changed:
            self.current = None
            self._archive.mark_interrupted("labqst was stopped")

    def checkpoint(self) -> None:
        with self._changed:
            if self._wish:
                raise Cancelled

    @contextmanager
    def resting(self) -> Iterator[None]:
        self._resting = True
        try:
            self.checkpoint()
            yield
        finally:
            self._resting = False

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closing or self._tasks or self._next())
                if self._closing:
                    break
                self._rig.clock.allow()
                task = self._tasks.popleft() if self._tasks else None
                run_id = None if task else self._begin()
            if task:
                self._do(*task)
            elif run_id:
                self._acquire(run_id)
        self._rig.stop(disconnect=True)

    def _next(self) -> str | None:
        if self.hold or self.paused or not self._waiting:
            return None
        return min(self._waiting, key=self._waiting.__getitem__)

    def _begin(self) -> str | None:
        if run_id := self._next():
            del self._waiting[run_id]
            try:
                self._store.set_status(run_id, "running")
                self.current, self._wish = run_id, None
            except LabqstError as error:
                self._fail(run_id, error)
        return self.current

    def _do(self, task: Callable[[Rig], Any], future: Future[Any]) -> None:
        try:
            future.set_result(task(self._rig))
        except Exception as error:
            self._rig.stop(disconnect=True)
            future.set_exception(Conflict("the bench was stopped") if isinstance(error, Cancelled) else error)

    def _acquire(self, run_id: str) -> None:
        """The one exit path: however a run ends, every device is stopped before its status changes."""
        ending: Exception | None = None
        acquisition = None
        try:
            acquisition = Acquisition(run_id, self._archive, self._rig, self._source)
            self._rig.connections.notify = acquisition.note
            acquisition.take_points(self)
        except Exception as error:
            ending = error
        self._rig.connections.notify = log_note
        for device, text in self._rig.stop(disconnect=ending is not None).items():
            log.warning("%s: %s", device, text)
            with suppress(LabqstError):
                if acquisition:
                    acquisition.note("stop", device, text)
        self._source.restore()
        with self._changed:
            if self.current == run_id:
                self._settle(run_id, ending)
            self.current = None
            self._changed.notify_all()

    def _settle(self, run_id: str, ending: Exception | None) -> None:
        try:
            if self._wish in ("aborted", "interrupted"):
                self._store.set_status(run_id, self._wish, "labqst was stopped" if self._closing else None)
            elif ending is None:
                self.analyst.begin(run_id)
            elif not isinstance(ending, Cancelled):
                self._fail(run_id, ending)
            elif self._wish:
                self._store.set_status(run_id, "paused")
                self.paused = run_id
                if self._wish == "queued":
                    self.current = None
                    self.resume(run_id)
            else:
                self._store.set_status(run_id, "aborted")
        except LabqstError as error:
            self._fail(run_id, error)

    def _fail(self, run_id: str, error: Exception) -> None:
        self.hold = f"run {run_id} failed"
        with suppress(Conflict):
            self._store.set_status(run_id, "failed", failure_text(run_id, error))

    def _end_current(self, wish: Status) -> None:
        self._wish = wish
        self._rig.clock.cancel()

    def _let_go(self, run_id: str) -> None:
        if self.paused == run_id:
            self.paused = None
            self._changed.notify_all()

    def _drop_tasks(self) -> None:
        while self._tasks:
            self._tasks.popleft()[1].set_exception(Conflict("the bench was stopped"))
