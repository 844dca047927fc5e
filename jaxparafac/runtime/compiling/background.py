"""Threads for work that nobody waits for: compiling ahead, and saving what was compiled."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress


class Background:
    """A queue whose threads last only while it has work. An error ends its task, and no more.

    They are not daemons, since a thread that is inside XLA when Python ends crashes the process.
    A `ThreadPoolExecutor` would not do: at exit it runs its queue before `is_exiting` turns true.
    """

    def __init__(self, threads: int) -> None:
        self._most = threads
        self._running = 0
        self._tasks: deque[Callable[[], object]] = deque()
        self._changed = threading.Condition()

    def submit(self, task: Callable[[], object]) -> None:
        with self._changed:
            self._tasks.append(task)
            if self._running < self._most:
                with suppress(RuntimeError):  # The system has no thread to spare.
                    threading.Thread(target=self._work, name="jaxparafac", daemon=False).start()
                    self._running += 1

    def wait(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._running <= 0)

    def _work(self) -> None:
        while task := self._next():
            with suppress(Exception):
                task()

    def _next(self) -> Callable[[], object] | None:
        with self._changed:
            if self._tasks:
                return self._tasks.popleft()
            self._running -= 1
            self._changed.notify_all()
            return None


def is_exiting() -> bool:
    return not threading.main_thread().is_alive()
